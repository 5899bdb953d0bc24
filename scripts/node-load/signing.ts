// Signatures on the benchmark's chain, where validator `i` has the secret key `i + 1`.
import * as blst from "@chainsafe/blst";
import { fromHex, SecretKey } from "@cresset/crypto";

const LOW_BITS = 11;

function secretOf(sum: number): Uint8Array {
  return fromHex(sum.toString(16).padStart(64, "0"));
}

function sumOf(validators: Iterable<number>): number {
  let sum = 0;
  for (const index of validators) sum += index + 1;
  return sum;
}

export function keyOfSum(validators: Iterable<number>): SecretKey {
  return new SecretKey(secretOf(sumOf(validators)));
}

function pointOf(sum: number, message: Uint8Array): blst.Signature {
  return blst.SecretKey.fromBytes(secretOf(sum)).sign(message);
}

/** The aggregate of these validators' signatures. */
export function signAs(validators: Iterable<number>, message: Uint8Array): Uint8Array {
  return new Uint8Array(pointOf(sumOf(validators), message).toBytes());
}

/** For thousands of signers of one message: each signature is the sum of two from tables, at a twentieth of the cost. */
export function signerOf(message: Uint8Array): (validator: number) => Uint8Array {
  const tables = [1, 1 << LOW_BITS].map((step) => [pointOf(step, message)]);
  const multiple = (table: blst.Signature[], times: number): blst.Signature[] => {
    while (table.length < times) table.push(blst.aggregateSignatures([table[table.length - 1], table[0]]));
    return times === 0 ? [] : [table[times - 1]];
  };
  return (validator) => {
    const [low, high] = [(validator + 1) % (1 << LOW_BITS), (validator + 1) >>> LOW_BITS];
    return new Uint8Array(
      blst.aggregateSignatures([...multiple(tables[0], low), ...multiple(tables[1], high)]).toBytes(),
    );
  };
}
