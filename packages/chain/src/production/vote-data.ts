// What validators are told to vote for.
import { fromHex } from "@cresset/crypto";
import { ancestorAt, type BlockNode, type Checkpoint, type NodeRef, validityOf } from "@cresset/fork-choice";
import { CacheCounter, RecentMap, slotDeadlines, traitsOf, type Value, widen } from "@cresset/spec";
import type { Registry } from "prom-client";
import { checkpointOf } from "../block-summary.ts";
import type { Chain } from "../chain.ts";
import type { ChainHead } from "../events.ts";
import { optimisticError, ProductionError } from "./errors.ts";

/** A slot seldom has more than two heads, and validators ask only about the latest slots. */
const MAX_CACHED_DATA = 16;

/** A validator's clock may be a little ahead of ours, and no block takes a vote from before the previous epoch. */
export function checkDutySlot({ spec, clock, anchor }: Chain, slot: number): void {
  const oldest = Math.max(anchor.stateSlot, spec.startSlot(clock.currentEpoch - 1));
  if (Number.isSafeInteger(slot) && slot >= oldest && slot <= clock.currentSlot + 1) return;
  throw new ProductionError("bad_request", `Slot ${slot} is too far from the current slot, ${clock.currentSlot}`);
}

/** The head as it stood in `slot`. */
function headAt(head: ChainHead, slot: number): { node: BlockNode; payloadStatus: NodeRef["payloadStatus"] } {
  let { node, payloadStatus } = head;
  while (node.slot > slot && node.parent !== undefined) {
    payloadStatus = node.buildsOnFull ? "full" : "empty";
    node = node.parent;
  }
  if (node.slot > slot) throw new ProductionError("bad_request", `Slot ${slot} is before the finalized block`);
  return { node, payloadStatus };
}

function checkpointValue({ epoch, root }: Checkpoint): Value<"Checkpoint"> {
  return { epoch: widen(epoch), root: fromHex(root) };
}

/** Before Electra, for the first committee. */
async function attestationData(chain: Chain, head: ChainHead, slot: number): Promise<Value<"AttestationData">> {
  const { spec } = chain;
  const epoch = spec.epochAt(slot);
  const { node, payloadStatus } = headAt(head, slot);
  // A vote in its block's own slot says nothing of a Gloas payload.
  const votesForPayload = node.hasSeparatePayload && node.slot < slot && payloadStatus === "full";
  const votedStatus = node.hasSeparatePayload && !votesForPayload ? "empty" : "full";
  const isHeadItself = node === head.node && votedStatus === head.payloadStatus;
  if (isHeadItself ? head.optimistic : validityOf(node, votedStatus) !== "valid") throw optimisticError(node.root);

  const isOwnEpoch = spec.epochAt(node.slot) === epoch;
  const target = { epoch, root: isOwnEpoch ? node.targetRoot : node.root };
  const source = isOwnEpoch
    ? node.justified
    : checkpointOf((await chain.checkpointState(target)).currentJustifiedCheckpoint);
  return {
    slot: widen(slot),
    index: BigInt(votesForPayload),
    beaconBlockRoot: fromHex(node.root),
    source: checkpointValue(source),
    target: checkpointValue(target),
  };
}

/** All the committees of a slot share one computation for each head. A failure is not kept. */
export class AttestationDataCache {
  private readonly entries = new RecentMap<string, Promise<Value<"AttestationData">>>(MAX_CACHED_DATA);
  private readonly counter: CacheCounter;

  constructor(
    private readonly chain: Chain,
    registry: Registry,
  ) {
    this.counter = new CacheCounter("attestation_data", registry);
  }

  async get(slot: number, committee: number): Promise<Value<"AttestationData">> {
    const { chain } = this;
    checkDutySlot(chain, slot);
    const namesCommittee = !chain.spec.traitsAt(slot).mergesCommittees;
    if (namesCommittee && committee >= chain.spec.preset.MAX_COMMITTEES_PER_SLOT) {
      throw new ProductionError("bad_request", `There is no committee ${committee}`);
    }
    const head = await chain.updateHead();
    const key = `${slot} ${head.root} ${head.payloadStatus} ${head.optimistic}`;
    let computation = this.entries.get(key);
    this.counter.count(computation !== undefined);
    if (computation === undefined) {
      computation = attestationData(chain, head, slot);
      this.entries.set(key, computation);
      computation.catch(() => this.entries.delete(key));
    }
    const data = await computation;
    return namesCommittee ? { ...data, index: widen(committee) } : data;
  }
}

export async function payloadAttestationData(
  chain: Chain,
  slot: number,
): Promise<Value<"PayloadAttestationData"> | undefined> {
  checkDutySlot(chain, slot);
  const fork = chain.spec.forkAtSlot(slot);
  if (!traitsOf(fork).hasSeparatePayload) throw new ProductionError("bad_request", `Slot ${slot} is before Gloas`);
  if (chain.head.optimistic) throw optimisticError(chain.head.root);
  const canonical = ancestorAt(chain.head.node, slot);
  const block = canonical.slot === slot ? canonical : chain.forkChoice.blocks.find((node) => node.slot === slot);
  if (block === undefined) return undefined;
  const arrival = chain.payloadArrival(block.root) ?? Number.POSITIVE_INFINITY;
  return {
    beaconBlockRoot: fromHex(block.root),
    slot: widen(slot),
    payloadPresent: arrival < slotDeadlines(chain.spec, fork).payload,
    blobDataAvailable: await chain.isDataAvailable(block.root),
  };
}
