import { toHex } from "@cresset/crypto";
import { encodeSignedBlock } from "@cresset/spec";
import { scrub } from "@cresset/storage";
import { expect } from "vitest";
import { build } from "./block-builder.ts";

/** Peers may ask for blocks of 2 epochs, and of 1 under Gloas, and for sidecars of 1. */
export const SHORT_RETENTION = {
  MIN_VALIDATOR_WITHDRAWABILITY_DELAY: "1",
  CHURN_LIMIT_QUOTIENT: "2",
  CHURN_LIMIT_QUOTIENT_GLOAS: "2",
  CONSOLIDATION_CHURN_LIMIT_QUOTIENT: "2",
  MIN_EPOCHS_FOR_BLOB_SIDECARS_REQUESTS: "1",
  MIN_EPOCHS_FOR_DATA_COLUMN_SIDECARS_REQUESTS: "1",
};

export const TRUSTING = { verifier: { verify: async (sets) => sets.map(() => true) } };

/** Blocks with transactions up to `lastSlot`. Every 21st slot is empty, and every 13th block skips its parent's payload. */
export function chainUpTo(parent, lastSlot) {
  const chain = [];
  for (let slot = parent.slot + 1; slot <= lastSlot; slot++) {
    if (slot % 21 === 0 && slot < lastSlot) continue;
    const transactions = slot % 5 === 0 ? [] : [Buffer.from(`a transaction of slot ${slot}`), Buffer.alloc(300, slot)];
    const previous = chain.at(-1) ?? parent;
    const onEmpty = slot % 13 === 0;
    chain.push(build(previous, slot, { transactions, onEmpty }));
    previous.isSkipped = onEmpty;
  }
  return chain;
}

export async function collect(stream) {
  const all = [];
  for await (const { slot, bytes } of stream) all.push([slot, toHex(bytes)]);
  return all;
}

/** The node serves exactly these blocks, and the payloads that were built on, from the first one's slot to the last's. */
export async function expectServes({ spec, chain: { history } }, built) {
  const [first, count] = [built[0].slot, built.at(-1).slot - built[0].slot];
  const blocks = built.map(({ slot, block }) => [slot, toHex(encodeSignedBlock(spec, block))]);
  expect(await collect(history.blocksByRange(first, count + 1))).toEqual(blocks);
  const type = spec.types.gloas.SignedExecutionPayloadEnvelope;
  const full = built.slice(0, -1).filter(({ envelope, isSkipped }) => envelope && !isSkipped);
  const payloads = full.map(({ slot, envelope }) => [slot, toHex(type.serialize(envelope))]);
  expect(await collect(history.envelopesByRange(first, count))).toEqual(payloads);
}

export async function scrubAll({ store }) {
  for await (const _step of scrub(store));
}

/** The root that the chain records for each slot before the last block's. */
export function recordedRoots(built) {
  const roots = [];
  for (const { state } of built) {
    const { length } = state.stateRoots;
    for (let slot = Math.max(roots.length, state.slot - length); slot < state.slot; slot++) {
      roots[slot] = toHex(state.stateRoots.get(slot % length));
    }
  }
  return roots;
}

export async function servedRoots({ chain }, count) {
  const roots = [];
  for (let slot = 0; slot < count; slot++) {
    const found = await chain.stateHistory.bySlot(slot);
    roots.push(found && toHex(found.state.root()));
  }
  return roots;
}
