// The payload committee's view of a Gloas payload, and what follows from it.
import { hasUsablePayload, type NodeRef, type TreeNode } from "./block-node.ts";
import type { Store } from "./store.ts";

export interface PayloadVote {
  readonly payloadPresent: boolean;
  readonly blobDataAvailable: boolean;
}

const VOTED = 1;
const FLAGS = { payloadPresent: 2, blobDataAvailable: 4 } as const;

export function recordPayloadVote(store: Store, node: TreeNode, seats: Iterable<number>, vote: PayloadVote): void {
  node.payloadVotes ??= new Uint8Array(store.spec.preset.PTC_SIZE);
  const present = vote.payloadPresent ? FLAGS.payloadPresent : 0;
  const available = vote.blobDataAvailable ? FLAGS.blobDataAvailable : 0;
  for (const seat of seats) node.payloadVotes[seat] = VOTED | present | available;
}

export function payloadVotesOf(store: Store, node: TreeNode): (PayloadVote | undefined)[] {
  return Array.from(node.payloadVotes ?? new Uint8Array(store.spec.preset.PTC_SIZE), (code) => {
    if (code === 0) return undefined;
    return {
      payloadPresent: (code & FLAGS.payloadPresent) !== 0,
      blobDataAvailable: (code & FLAGS.blobDataAvailable) !== 0,
    };
  });
}

function majoritySays(store: Store, node: TreeNode, question: keyof PayloadVote, answer: boolean): boolean {
  let count = 0;
  for (const code of node.payloadVotes ?? []) {
    if (code !== 0 && ((code & FLAGS[question]) !== 0) === answer) count++;
  }
  return count > Math.floor(store.spec.preset.PTC_SIZE / 2);
}

export function shouldExtendPayload(store: Store, node: TreeNode): boolean {
  if (!hasUsablePayload(node)) return false;
  const { boosted } = store;
  if (boosted === undefined || boosted.parent !== node || boosted.buildsOnFull) return true;
  return majoritySays(store, node, "payloadPresent", true) && majoritySays(store, node, "blobDataAvailable", true);
}

export function shouldBuildOnFull(store: Store, head: NodeRef, slot: number): boolean {
  const node = store.tree.require(head.root);
  if (!node.hasSeparatePayload) return true;
  if (head.payloadStatus === "empty" || !hasUsablePayload(node)) return false;
  if (node.slot + 1 !== slot) return true;
  return !majoritySays(store, node, "payloadPresent", false) && !majoritySays(store, node, "blobDataAvailable", false);
}
