// Verifying many signatures for little more than the price of their distinct messages.
import * as blst from "@chainsafe/blst";
import { type Hex, toHex } from "./bytes.ts";
import type { KeyTable } from "./key-table.ts";
import type { SignatureSet, SignatureVerifier } from "./signature-set.ts";

/** With bad signatures in both halves of a batch this small, halving further costs more than trying each. */
const MAX_TRIED_SINGLY = 32;

interface Claim extends blst.PkAndSerializedSig {
  readonly position: number;
  readonly message: Uint8Array;
}

/** In the first byte of an encoded point. */
const INFINITY_FLAG = 0x40;
const SIGN_FLAG = 0x20;

function negated(key: blst.PublicKey): blst.PublicKey {
  const bytes = key.toBytes();
  if (bytes[0] & INFINITY_FLAG) return key;
  bytes[0] ^= SIGN_FLAG;
  return blst.PublicKey.fromBytes(bytes, false);
}

/** What a `KeySummer` gives for one group. */
export function sumOfGroup(members: Uint32Array, table: KeyTable): Uint8Array | undefined {
  try {
    const sum = table.sum(members).toBytes(false);
    return sum[0] & INFINITY_FLAG ? undefined : new Uint8Array(sum);
  } catch {
    return undefined;
  }
}

function sumOfKeys(set: SignatureSet, table: KeyTable): blst.PublicKey | undefined {
  try {
    const keys = set.publicKeys.map((key) => blst.PublicKey.fromBytes(key, true));
    if (set.indices.length > 0) keys.push(table.sum(set.indices));
    if (set.groups !== undefined) {
      keys.push(blst.aggregateSerializedPublicKeys([...set.groups.sums], false));
      if (set.groups.absent.length > 0) keys.push(negated(table.sum(set.groups.absent)));
    }
    return keys.length > 1 ? blst.aggregatePublicKeys(keys) : keys.at(0);
  } catch {
    // Bytes that are no point make the set invalid, like any other wrong signature.
    return undefined;
  }
}

/** The weights are random, so that no two wrong signatures can cancel out. Each signature gets the subgroup check. */
function merged(claims: Claim[]): blst.SignatureSet {
  const [{ message, pk, sig }] = claims;
  if (claims.length === 1) return { msg: message, pk, sig: blst.Signature.fromBytes(sig, true) };
  return { msg: message, ...blst.aggregateWithRandomness(claims) };
}

function areAllValid(claims: readonly Claim[]): boolean {
  const byMessage = new Map<Hex, Claim[]>();
  for (const claim of claims) {
    const key = toHex(claim.message);
    const group = byMessage.get(key) ?? [];
    group.push(claim);
    byMessage.set(key, group);
  }
  try {
    const sets = Array.from(byMessage.values(), merged);
    if (sets.length > 1) return blst.verifyMultipleAggregateSignatures(sets);
    return blst.verify(sets[0].msg, sets[0].pk, sets[0].sig);
  } catch {
    return false;
  }
}

/** The valid ones among claims that have failed together. */
function sift(claims: readonly Claim[]): readonly Claim[] {
  if (claims.length === 1) return [];
  const halves = [claims.slice(0, claims.length >> 1), claims.slice(claims.length >> 1)];
  const passes = halves.map(areAllValid);
  if (!passes.includes(true) && claims.length > 2 && claims.length <= MAX_TRIED_SINGLY) {
    return claims.filter((claim) => areAllValid([claim]));
  }
  return halves.flatMap((half, index) => (passes[index] ? half : sift(half)));
}

/** Verifies on the calling thread. */
export function verifySets(sets: readonly SignatureSet[], table: KeyTable): boolean[] {
  const claims = sets.flatMap((set, position): Claim[] => {
    const pk = sumOfKeys(set, table);
    return pk === undefined ? [] : [{ position, pk, message: set.message, sig: set.signature }];
  });
  const verdicts = sets.map(() => false);
  for (const { position } of claims.length === 0 || areAllValid(claims) ? claims : sift(claims)) {
    verdicts[position] = true;
  }
  return verdicts;
}

/** A verifier without threads, whose answers come in a fixed order. */
export function inlineVerifier(table: KeyTable): SignatureVerifier {
  return { verify: async (sets) => verifySets(sets, table) };
}
