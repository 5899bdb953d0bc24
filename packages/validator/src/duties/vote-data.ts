// What to vote for. A vote for a wrong source or target can lock the stake onto a wrong chain, so under a quorum
// those two need enough nodes behind them. The head needs none: nodes differ on it all the time, at no risk.
import type { BeaconClient } from "@cresset/api";
import { bytesEqual, toHex } from "@cresset/crypto";
import { traitsOf, type Value } from "@cresset/spec";
import { type NodeLink, WrongAnswer } from "../nodes/node-link.ts";
import type { Answered } from "../nodes/node-set.ts";
import { poll, type Question } from "../nodes/quorum.ts";
import type { SlotContext } from "./slot-context.ts";

type AttestationData = Value<"AttestationData">;

export interface VoteData {
  readonly data: AttestationData;
  /** Those that are known to be on its chain. */
  readonly nodes: readonly NodeLink[];
}

async function askForData(api: BeaconClient, { slot, epoch, fork, signal }: SlotContext): Promise<AttestationData> {
  const { hasSeparatePayload } = traitsOf(fork);
  const { data } = await api.produceAttestationData(
    { slot, committeeIndex: hasSeparatePayload ? undefined : 0 },
    signal,
  );
  const { source, target, index } = data;
  // A source or target that is too high, once signed, would make the votes of later epochs unsafe.
  const hasSource = source.epoch < target.epoch || source.epoch === 0n;
  if (
    data.slot === BigInt(slot) &&
    target.epoch === BigInt(epoch) &&
    hasSource &&
    index <= (hasSeparatePayload ? 1n : 0n)
  )
    return data;
  const given = `slot ${data.slot}, index ${index}, source ${source.epoch}, target ${target.epoch}`;
  throw new WrongAnswer(`Asked for a vote in slot ${slot} of epoch ${epoch}, but the node gave ${given}`);
}

function withCommonestHead(answers: readonly Answered<AttestationData>[]): AttestationData {
  const support = ({ value }: Answered<AttestationData>): number =>
    answers.filter((other) => bytesEqual(other.value.beaconBlockRoot, value.beaconBlockRoot)).length;
  return answers.reduce((best, answer) => (support(answer) > support(best) ? answer : best)).value;
}

async function agreedData(context: SlotContext): Promise<VoteData> {
  const { nodes, slotClock, slot, deadlines, logger, signal } = context;
  const checkpoint = ({ epoch, root }: Value<"Checkpoint">): string => `${epoch}:${toHex(root)}`;
  const question: Question<AttestationData> = {
    request: (api) => askForData(api, context),
    opinionOf: ({ source, target }) => `source ${checkpoint(source)}, target ${checkpoint(target)}`,
    // Its own aggregators are done by then, but a proposer on its subnet still takes a vote in the next slot.
    giveUpAt: slotClock.startOf(slot + 1) + deadlines.aggregate,
    repeats: true,
    onStand(node, dissent) {
      const isNews = dissent !== undefined && node.dissentedIn !== context.epoch;
      if (isNews) logger.warn({ slot, node: node.name, ...dissent }, "A beacon node disagrees with the quorum");
      if (dissent !== undefined) node.dissentedIn = context.epoch;
      node.isOutvoted = dissent !== undefined;
    },
  };
  const { agreed, describe } = await poll(nodes, slotClock.clock, question, signal);
  if (agreed.length === 0) throw new Error(`Skipped the vote, since no ${nodes.quorum} nodes agree: ${describe()}`);
  return { data: withCommonestHead(agreed), nodes: agreed.map(({ node }) => node) };
}

export async function voteDataOf(context: SlotContext): Promise<VoteData> {
  if (context.nodes.quorum > 1) return agreedData(context);
  const { node, value } = await context.nodes.first((api) => askForData(api, context), context.signal);
  return { data: value, nodes: [node] };
}
