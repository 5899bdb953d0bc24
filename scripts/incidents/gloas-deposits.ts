// The upgrade to Gloas with a long queue of deposits, a third of them badly signed for one key that asks to be a builder.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BUILDER_WITHDRAWAL_PREFIX, networkFromFolder } from "@cresset/spec";
import { type BeaconState, isStateFrom } from "@cresset/state";
import { payloadCommittee } from "@cresset/state-transition";
import { seededBytes } from "../node-load/blocks.ts";
import { keyOfSum, signAs } from "../node-load/signing.ts";
import { anchorOf, mark, Rig, timed } from "./rig.ts";

const DEPOSITS = 16_000;
const BAD_DEPOSITS = 5300;
/** The epoch after the benchmark chain's anchor. */
const FORK_EPOCH = 4001;

function anchorBeforeGloas(folder: string): BeaconState {
  const network = mkdtempSync(join(tmpdir(), "cresset-bench-"));
  const config = readFileSync(join(folder, "config.yaml"), "utf8");
  writeFileSync(
    join(network, "config.yaml"),
    config.replace(/^GLOAS_FORK_EPOCH:.*/m, `GLOAS_FORK_EPOCH: ${FORK_EPOCH}`),
  );
  const state = anchorOf(folder, networkFromFolder(network).spec);
  rmSync(network, { recursive: true });
  if (!isStateFrom(state, "electra")) throw new Error("The chain is one of Fulu");
  const stranger = 2 * state.validators.length;
  const pubkey = keyOfSum([stranger]).publicKey;
  // Those with a validator's credentials are checked again for each that follows with a builder's, unless one is careful.
  const bad = Array.from({ length: BAD_DEPOSITS }, (_, at) => ({
    pubkey,
    withdrawalCredentials: Uint8Array.of(at % 2 === 0 ? 1 : BUILDER_WITHDRAWAL_PREFIX, ...seededBytes(`${at}`, 31)),
    amount: 10n ** 9n,
    signature: signAs([stranger], seededBytes(`${at}`, 32)),
    slot: state.exactSlot,
  }));
  state.pendingDeposits = state.pendingDeposits.shifted(state.pendingDeposits.length + BAD_DEPOSITS - DEPOSITS, bad);
  return state;
}

export async function gloasDeposits(folder: string): Promise<void> {
  const anchor = anchorBeforeGloas(folder);
  const { spec } = anchor;
  const forkSlot = spec.startSlot(FORK_EPOCH);
  const start = performance.now();
  const rig = await Rig.start(anchor);
  await rig.chain.idle();
  console.log(`       The start, with all keys and deposits checked, took ${Math.round(performance.now() - start)} ms`);
  await rig.moveTo(forkSlot - 1);
  const upgrade = await timed(() => rig.moveTo(forkSlot - 1, 0.99));
  const duty = await timed(async () => {
    await rig.moveTo(forkSlot);
    await rig.producer.attestationData(forkSlot);
    const state = await rig.chain.stateAt(rig.chain.head.root, forkSlot);
    return isStateFrom(state, "gloas") && payloadCommittee(state, forkSlot).length > 0;
  });
  const quarter = spec.config.SLOT_DURATION_MS / 4;
  mark(
    upgrade.ms < quarter,
    `The upgrade, in the last quarter of the slot before, took ${upgrade.ms} ms, and ${upgrade.stallMs} at once`,
  );
  mark(duty.result && duty.ms < quarter, `The first vote and payload committee of Gloas took ${duty.ms} ms`);
  await rig.remove();
}
