// Sends a slot's messages on time, each from every peer of the node's mesh, one after another.
import { setTimeout as sleep } from "node:timers/promises";
import type { TopicName } from "@cresset/p2p";
import type { Load, Message } from "./plan.ts";
import type { Peer, Swarm } from "./swarm.ts";

const TICK_MS = 10;
const MESH_SIZE = 8;
/** A message's copies arrive over this long. */
const COPIES_MS = 120;
/** Like a real peer, one whose stream is this far behind drops what it would have sent. */
const MAX_QUEUED_BYTES = 2 ** 20;

export interface Tally {
  distinct: number;
  copies: number;
  /** Messages of which no copy could be sent, since the node had no mesh for them or was not reading. */
  unsent: number;
}

export class Feeder {
  readonly tallies = new Map<TopicName, Tally>();
  /** When the first copy of the last of each slot's block and columns was sent. */
  readonly lastPieceAt = new Map<number, number>();

  constructor(
    private readonly swarm: Swarm,
    private readonly load: Load,
    private readonly now: () => number,
  ) {}

  async feed(slot: number, start: number, messages: readonly Message[]): Promise<void> {
    const waiting = messages.toSorted((left, right) => right.at - left.at);
    const due: Map<Peer, Uint8Array[]>[] = [];
    while (waiting.length > 0 || due.length > 0) {
      await sleep(due.length > 0 ? TICK_MS : start + waiting[waiting.length - 1].at - this.now());
      const meshes = new Map<string, Peer[]>();
      for (let next = waiting.at(-1); next !== undefined && start + next.at <= this.now(); next = waiting.at(-1)) {
        const senders = meshes.get(next.topic) ?? this.sendersOf(next);
        meshes.set(next.topic, senders);
        this.schedule(next, senders, waiting.length, due);
        if (next.name === "beacon_block" || next.name === "data_column_sidecar") this.lastPieceAt.set(slot, this.now());
        waiting.pop();
      }
      for (const [{ gossip }, frames] of due.shift() ?? [])
        if (gossip.writeStatus === "writable") gossip.send(Buffer.concat(frames));
    }
  }

  private sendersOf({ name, topic }: Message): Peer[] {
    const mesh = this.swarm.meshOf(topic);
    const isMultiplied = this.load.copies > 1 && name !== "beacon_attestation" && name !== "sync_committee";
    // The node grafts six, and on a real network others graft it.
    const count = mesh.length === 0 ? 0 : Math.max(mesh.length, MESH_SIZE * (isMultiplied ? this.load.copies : 1));
    const senders = [...new Set([...mesh, ...this.swarm.peers])].slice(0, count);
    return senders.filter(
      ({ gossip }) => gossip.writeStatus === "writable" && gossip.writeBufferLength < MAX_QUEUED_BYTES,
    );
  }

  private schedule(
    { name, frame }: Message,
    senders: readonly Peer[],
    turn: number,
    due: Map<Peer, Uint8Array[]>[],
  ): void {
    const tally = this.tallies.get(name) ?? { distinct: 0, copies: 0, unsent: 0 };
    this.tallies.set(name, tally);
    tally.distinct++;
    tally.copies += senders.length;
    tally.unsent += Number(senders.length === 0);
    for (let copy = 0; copy < senders.length; copy++) {
      const tick = Math.ceil((copy / senders.length) * (COPIES_MS / TICK_MS));
      while (due.length <= tick) due.push(new Map());
      const peer = senders[(turn + copy) % senders.length];
      const frames = due[tick].get(peer) ?? [];
      frames.push(frame);
      due[tick].set(peer, frames);
    }
  }
}
