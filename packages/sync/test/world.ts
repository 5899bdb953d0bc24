// Sync between a model chain and scripted peers, on a manual clock. Blocks are real SSZ values, without signatures.
import { claimOf } from "@cresset/chain";
import { fromHex, toHex } from "@cresset/crypto";
import {
  accept,
  blockRootOf,
  headerOf,
  ignore,
  localSpec,
  ManualClock,
  reject,
  SlotClock,
  waitFor,
} from "@cresset/spec";
import { blockRootOfSidecar } from "@cresset/state-transition";
import { pino } from "pino";
import { Registry } from "prom-client";
import { SYNC_ORIGIN, Sync } from "../src/index.ts";

/** Fulu starts at slot 40, and Gloas at slot 80. */
const spec = localSpec({ preset: "minimal", fork: "electra", forkEpochs: { fulu: 5, gloas: 10 } });
const GENESIS = { slot: 0, root: toHex(new Uint8Array(32)) };
const TIMEOUT_MS = 15_000;

export const slotsFrom = (first: number, last: number) =>
  Array.from({ length: last + 1 - first }, (_, index) => first + index);

export const ALL_COLUMNS = slotsFrom(0, 127);
export const SAMPLED = [3, 17, 40, 41, 77, 90, 101, 127];

/** Only what sync reads of a sidecar. */
export function sidecarOf({ slot, root, header }, index: number) {
  const place = slot >= 80 ? { slot: BigInt(slot), beaconBlockRoot: fromHex(root) } : { signedBlockHeader: header };
  return { index: BigInt(index), ...place };
}

/** Extends `base` with a block at each of `slots`. Each builds on its parent's payload, unless that is `withheld`. */
export function branch(base, slots: number[], { tag = 0, withheld = [], blobs = 0 } = {}) {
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
    const { body } = block.message;
    (body.signedExecutionPayloadBid?.message ?? body).blobKzgCommitments = Array(blobs).fill(new Uint8Array(48));
    const root = blockRootOf(spec, block.message);
    const envelope = spec.types.gloas.SignedExecutionPayloadEnvelope.defaultValue();
    envelope.message.beaconBlockRoot = root;
    links.push({
      slot,
      root: toHex(root),
      block,
      blobs,
      header: { message: headerOf(spec, block.message) },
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
  refusedRoot = undefined;
  sampled = SAMPLED;
  readonly claims = new Map();
  readonly pieces = new Set();

  readonly sidecars = {
    claim: (root) => this.claims.get(root),
    required: ({ slot, commitments }) => {
      if (commitments.length === 0) return [];
      return slot >= 40 ? this.sampled : slotsFrom(0, commitments.length - 1);
    },
    needed: async (claim) => this.lacking(claim),
    receive: async ({ root }, deliveries) => {
      for (const { sidecar } of deliveries) if (!sidecar.signature) this.takeSidecar(sidecar);
      const bad = deliveries.filter(({ sidecar }) => sidecar.signature);
      this.release(root);
      return { faults: bad.map(({ origin }) => ({ origin, rule: "bad_proof" })) };
    },
  };

  lacking(claim) {
    return this.sidecars.required(claim).filter((index) => !this.pieces.has(claim.root + index));
  }

  takeSidecar(sidecar) {
    this.pieces.add(toHex(blockRootOfSidecar(spec, sidecar)) + sidecar.index);
  }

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
    if (verdict.kind === "accept") this.release(verdict.value);
    return verdict;
  }

  release(arrived) {
    for (const [each, { origin, root }] of [...this.waiting]) {
      if (root === arrived && this.waiting.delete(each)) this.take(each, origin);
    }
  }

  judge({ message, signature }) {
    if (this.isEngineAway) return ignore("engine_away");
    if (signature[0] !== 0) return reject("bad_signature");
    const needed = toHex(message.beaconBlockRoot ?? message.parentRoot);
    if (!this.slots.has(needed)) return waitFor({ kind: "block", root: needed });
    if (message.beaconBlockRoot) {
      if (this.lacking(this.claims.get(needed)).length > 0) return waitFor({ kind: "data", root: needed });
      this.payloads.add(needed);
      return accept(needed);
    }
    if (message.stateRoot[0] && !this.payloads.has(needed)) return waitFor({ kind: "payload", root: needed });
    const link = claimOf(spec, { message, signature });
    if (link.root === this.refusedRoot) return ignore("payload_invalid");
    this.claims.set(link.root, link);
    if (link.slot < 80 && this.lacking(link).length > 0) return waitFor({ kind: "data", root: link.root });
    if (link.slot > this.head.slot) this.head = link;
    this.slots.set(link.root, link.slot);
    return accept(link.root);
  }
}

function honestAnswer({ links, columns }, name, request) {
  const chosen = name.endsWith("ByRoot")
    ? links.filter(({ root }) => root === toHex(request[0].blockRoot ?? request[0]))
    : links.filter(({ slot }) => slot >= request.startSlot && slot < request.startSlot + request.count);
  if (name.startsWith("columns")) {
    const indices = (request.columns ?? request[0].columns).map(Number).filter((index) => columns.includes(index));
    return chosen
      .filter(({ slot, blobs, envelope }) => blobs > 0 && slot >= 40 && (slot < 80 || envelope))
      .flatMap((link) => indices.map((index) => sidecarOf(link, index)));
  }
  if (name.startsWith("blobs")) {
    const indicesOf = ({ blobs }) => request.map?.(({ index }) => Number(index)) ?? slotsFrom(0, blobs - 1);
    return chosen.flatMap((link) => indicesOf(link).map((index) => sidecarOf(link, index)));
  }
  return chosen.map((link) => (name.startsWith("blocks") ? link.block : link.envelope)).filter(Boolean);
}

export class World {
  readonly chain = new ModelChain();
  readonly clock = new ManualClock(0);
  readonly peers = new Map();
  readonly requests = [];
  readonly faults = [];
  readonly credits = new Map();
  readonly logs = [];
  readonly sync: Sync;

  constructor(clockSlot: number, held = [], seed = 1) {
    const slotClock = new SlotClock(spec, 0, this.clock);
    this.clock.set(slotClock.startOf(clockSlot));
    for (const { block, envelope } of held) for (const each of [block, envelope]) if (each) this.chain.take(each);
    const later = (delay, work) => this.clock.at(this.clock.now() + delay, work);
    const network = {
      request: (peer, name, request) => {
        const columns = (request.columns ?? request[0]?.columns)?.map(Number);
        this.requests.push({ peer, name, start: Number(request.startSlot), count: Number(request.count), columns });
        const { tamper, delay } = this.peers.get(peer);
        const values = tamper(honestAnswer(this.peers.get(peer), name, request), name);
        if (values === "unavailable") return Promise.resolve({ failure: values, detail: "" });
        if (values !== "stall" && delay === 0) return Promise.resolve({ values });
        const [wait, answer] =
          values === "stall" ? [TIMEOUT_MS, { failure: "timeout", detail: "" }] : [delay, { values }];
        return new Promise((resolve) => later(wait, () => resolve(answer)));
      },
      scoreOf: () => 0,
      holders: () =>
        [...this.peers].map(([peer, { claims, earliestSlot, columns }]) => ({
          peer,
          headSlot: claims.at(-1)?.slot ?? 0,
          earliestSlot,
          columns,
        })),
      refreshStatus: (peer) => later(4000, () => this.announce(peer)),
      reportUsefulBlocks: (peer, count) => this.credits.set(peer, (this.credits.get(peer) ?? 0) + count),
      reportFault: (peer, rule) => this.faults.push(`${peer} ${rule}`),
    };
    const logger = pino({}, { write: (line) => this.logs.push(JSON.parse(line)) });
    let state = seed;
    const random = () => {
      state = (state * 48_271) % 2_147_483_647;
      return state / 2_147_483_647;
    };
    this.sync = new Sync({ chain: this.chain, network, slotClock, logger, registry: new Registry(), random });
    this.chain.onMissing = (missing) => this.sync.onMissing(missing);
    this.sync.start();
  }

  /** `claims` is the chain whose head it announces; `tamper` changes its answers. */
  connect(peer: string, links, traits = {}) {
    const honest = { tamper: (values) => values, claims: links, earliestSlot: 0, columns: ALL_COLUMNS, delay: 0 };
    this.peers.set(peer, { links, ...honest, ...traits });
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

  gossipColumns(link, indices: number[]) {
    for (const index of indices) this.chain.takeSidecar(sidecarOf(link, index));
    this.chain.release(link.root);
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

export function permutations<T>(items: T[]): T[][] {
  if (items.length === 0) return [[]];
  return items.flatMap((item, index) => permutations(items.toSpliced(index, 1)).map((rest) => [item, ...rest]));
}
