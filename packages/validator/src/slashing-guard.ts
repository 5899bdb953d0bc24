import { type Hex, toHex } from "@cresset/crypto";
import type { Signer, SigningRequest } from "./signer.ts";

/** The latest that a key has signed. Going only forward from there rules out double and surround votes. */
interface Marks {
  proposalSlot: bigint;
  sourceEpoch: bigint;
  targetEpoch: bigint;
}

/** Moves the marks past a request, or says why it must not be signed. */
function admit(marks: Marks, request: SigningRequest): string | undefined {
  if (request.kind === "block") {
    const { slot } = request.message;
    if (slot <= marks.proposalSlot) return `a block for slot ${slot}, after one for slot ${marks.proposalSlot}`;
    marks.proposalSlot = slot;
  } else if (request.kind === "attestation") {
    const { source, target } = request.message;
    const vote = `a vote from epoch ${source.epoch} to ${target.epoch}`;
    if (source.epoch > target.epoch) return vote;
    if (source.epoch < marks.sourceEpoch || target.epoch <= marks.targetEpoch) {
      return `${vote}, after one from ${marks.sourceEpoch} to ${marks.targetEpoch}`;
    }
    marks.sourceEpoch = source.epoch;
    marks.targetEpoch = target.epoch;
  }
  return undefined;
}

/** Refuses whatever could be slashed together with something signed through it before. Its memory ends with the run. */
export function guardAgainstSlashing(signer: Signer): Signer {
  const marksByKey = new Map<Hex, Marks>();

  function refusalOf(request: SigningRequest): Error | undefined {
    const key = toHex(request.publicKey);
    const marks = marksByKey.get(key) ?? { proposalSlot: -1n, sourceEpoch: -1n, targetEpoch: -1n };
    marksByKey.set(key, marks);
    const problem = admit(marks, request);
    return problem === undefined ? undefined : new Error(`Refused to sign ${problem}, with key ${key}`);
  }

  return {
    get publicKeys() {
      return signer.publicKeys;
    },
    async sign(requests) {
      // The marks move before anything is awaited, so that two requests cannot both pass.
      const refusals = requests.map(refusalOf);
      const signatures = await signer.sign(requests.filter((_, index) => refusals[index] === undefined));
      let next = 0;
      return refusals.map((refusal) => refusal ?? signatures[next++]);
    },
  };
}
