// Sync between a model chain and scripted peers, on a manual clock. Blocks are real SSZ values, without signatures.
import { fromHex, toHex } from "@cresset/crypto";
import { accept, blockRootOf, ignore, localSpec, ManualClock, reject, SlotClock, waitFor } from "@cresset/spec";
import { pino } from "pino";
import { Registry } from "prom-client";
import { SYNC_ORIGIN, Sync } from "../src/index.ts";

/** Gloas starts at slot 80. */
const spec = localSpec({ preset: "minimal", fork: "fulu", forkEpochs: { gloas: 10 } });
const GENESIS = { slot: 0, root: toHex(new Uint8Array(32)) };
const TIMEOUT_MS = 15_000;

export const slotsFrom = (first: number, last: number) =>
  Array.from({ length: last + 1 - first }, (_, index) => first + index);

/** Extends `base` with a block at each of `slots`. Each builds on its parent's payload, unless that is `withheld`. */
export function branch(base, slots: number[], { tag = 0, withheld = [] } = {}) {
  const links = [...base];
  for (const slot of slots) {
    const parent = links.at(-1) ?? GENESIS;
    const block = spec.typeOf(spec.forkAtSlot(slot), "SignedBeaconBlock").defaultValue();
    Object.assign(block.message, {
      slot: BigInt(slot),
      parentRoot: fromHex(parent.root),
      proposerIndex: BigInt(tag),
      stateRoot: new Uint8Array(32).fill(parent.envelope ? 1 : 0),
    });
    const root = blockRootOf(spec, block.message);
    const envelope = spec.types.gloas.SignedExecutionPayloadEnvelope.defaultValue();
    envelope.message.beaconBlockRoot = root;
    links.push({
      slot,
      root: toHex(root),
      block,
      envelope: slot >= 80 && !withheld.includes(slot) ? envelope : undefined,
    });
  }
  return links;
}

export const forged = (signed) => ({ ...signed, signature: new Uint8Array(96).fill(1) });

class ModelChain {
  readonly slots = new Map([[GENESIS.root, 0]]);
  readonly payloads = new Set();
  readonly waiting = new Map();
  head = GENESIS;
  floorSlot = 0;
  isEngineAway = false;

  get headSlot() {
    return this.head.slot;
  }

  hasBlock = (root) => this.slots.has(root);
  lacksPayload = (root) => this.slots.get(root) >= 80 && !this.payloads.has(root);
  importBlock = async (block) => this.take(block, SYNC_ORIGIN);
  importEnvelope = async (envelope) => this.take(envelope, SYNC_ORIGIN);
  onMissing = (_missing) => {};

  take(signed, origin?: string) {
    const verdict = this.judge(signed);
    if (verdict.kind === "wait") {
      this.waiting.set(signed, { origin, root: verdict.until.root });
      this.onMissing({ ...verdict.until, origin });
    }
    if (verdict.kind !== "accept") return verdict;
    for (const [each, { origin, root }] of [...this.waiting]) {
      if (root === verdict.value && this.waiting.delete(each)) this.take(each, origin);
    }
    return verdict;
  }

  judge({ message, signature }) {
    if (this.isEngineAway) return ignore("engine_away");
    if (signature[0] !== 0) return reject("bad_signature");
    const needed = toHex(message.beaconBlockRoot ?? message.parentRoot);
    if (!this.slots.has(needed)) return waitFor({ kind: "block", root: needed });
    if (message.beaconBlockRoot) {
      this.payloads.add(needed);
      return accept(needed);
    }
    if (message.stateRoot[0] && !this.payloads.has(needed)) return waitFor({ kind: "payload", root: needed });
    const link = { slot: Number(message.slot), root: toHex(blockRootOf(spec, message)) };
    if (link.slot > this.head.slot) this.head = link;
    this.slots.set(link.root, link.slot);
    return accept(link.root);
  }
}

function honestAnswer(links, name, request) {
  const chosen = name.endsWith("ByRoot")
    ? links.filter(({ root }) => root === toHex(request[0]))
    : links.filter(({ slot }) => slot >= request.startSlot && slot < request.startSlot + request.count);
  return chosen.map((link) => (name.startsWith("blocks") ? link.block : link.envelope)).filter(Boolean);
}

export class World {
  readonly chain = new ModelChain();
  readonly clock = new ManualClock(0);
  readonly peers = new Map();
  readonly requests = [];
  readonly faults = [];
  readonly credits = new Map();
  readonly sync: Sync;

  constructor(clockSlot: number, held = []) {
    const slotClock = new SlotClock(spec, 0, this.clock);
    this.clock.set(slotClock.startOf(clockSlot));
    for (const { block, envelope } of held) for (const each of [block, envelope]) if (each) this.chain.take(each);
    const later = (delay, work) => this.clock.at(this.clock.now() + delay, work);
    const network = {
      request: (peer, name, request) => {
        this.requests.push({ peer, name, start: Number(request.startSlot) });
        const { links, tamper } = this.peers.get(peer);
        const values = tamper(honestAnswer(links, name, request), name);
        if (values !== "stall") return Promise.resolve({ values });
        return new Promise((resolve) => later(TIMEOUT_MS, () => resolve({ failure: "timeout", detail: "" })));
      },
      refreshStatus: (peer) => later(4000, () => this.announce(peer)),
      reportUsefulBlocks: (peer, count) => this.credits.set(peer, (this.credits.get(peer) ?? 0) + count),
      reportFault: (peer, rule) => this.faults.push(`${peer} ${rule}`),
    };
    const logger = pino({ level: "silent" });
    this.sync = new Sync({ chain: this.chain, network, slotClock, logger, registry: new Registry() });
    this.chain.onMissing = (missing) => this.sync.onMissing(missing);
    this.sync.start();
  }

  /** `claims` is the chain whose head it announces; `tamper` changes its answers. */
  connect(peer: string, links, { tamper = (values) => values, claims = links, earliestSlot = 0 } = {}) {
    this.peers.set(peer, { links, tamper, claims, earliestSlot });
    this.announce(peer);
  }

  announce(peer: string) {
    const { claims, earliestSlot } = this.peers.get(peer);
    const { root, slot } = claims.at(-1) ?? GENESIS;
    const status = { headRoot: fromHex(root), headSlot: BigInt(slot), earliestAvailableSlot: BigInt(earliestSlot) };
    this.sync.onPeerStatus(peer, status);
  }

  gossip(signed, peer?: string) {
    this.chain.take(signed, peer);
  }

  async run(seconds: number) {
    for (let step = 0; step <= seconds * 4; step++) {
      await new Promise(setImmediate);
      if (step < seconds * 4) this.clock.set(this.clock.now() + 250);
    }
  }

  /** Whether every block and payload of `links` has been imported. */
  holds(links) {
    return links.every(
      ({ root, envelope }) => this.chain.hasBlock(root) && (!envelope || this.chain.payloads.has(root)),
    );
  }

  requestsTo(peer: string) {
    return this.requests.filter((request) => request.peer === peer);
  }
}
