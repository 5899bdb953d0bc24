// Backfill of a real chain from scripted peers, on a manual clock.
import { setImmediate as nextTurn } from "node:timers/promises";
import { genesisBlock } from "@cresset/state-transition";
import { pino } from "pino";
import { Registry } from "prom-client";
import { onTestFinished } from "vitest";
import { Backfill } from "../src/index.ts";

const EVERY_COLUMN = Array.from({ length: 128 }, (_, index) => index);

/** A peer with these built blocks. `tamper` may change each answer, or give a failure in its place. */
export function peerWith(genesis, built, { tamper = (_name, values) => values, ...traits } = {}) {
  const links = [{ slot: 0, block: genesisBlock(genesis.state) }, ...built];
  const isBuiltOn = ({ hash }, child) =>
    Buffer.from(hash.slice(2), "hex").equals(
      child.block.message.body.signedExecutionPayloadBid.message.parentBlockHash,
    );
  const isFull = (link, position) => !link.envelope || !links[position + 1] || isBuiltOn(link, links[position + 1]);
  const answer = (name, { startSlot, count, columns }) => {
    const isAsked = ({ slot }) => slot >= startSlot && slot < startSlot + count;
    if (name === "blocksByRange") return links.filter(isAsked).map(({ block }) => block);
    const full = links.filter(isFull).filter(isAsked);
    if (name === "envelopesByRange") return full.flatMap(({ envelope }) => envelope ?? []);
    return full.flatMap(({ sidecars = [] }) => sidecars.filter(({ index }) => columns?.includes(index) ?? true));
  };
  const request = (name, body) => {
    const result = tamper(name, answer(name, body), body);
    return Array.isArray(result) ? { values: result } : result;
  };
  return { request, headSlot: built.at(-1).slot, earliestSlot: 0, columns: EVERY_COLUMN, ...traits };
}

export class BackfillWorld {
  faults = [];
  requests = [];
  log = [];
  isCatchingUp = false;

  /** `peers` is by name, and may change later. */
  constructor(node, peers, options = { isUnpaced: true }) {
    Object.assign(this, { node, peers });
    const network = {
      holders: () => Object.entries(this.peers).map(([peer, traits]) => ({ peer, ...traits })),
      scoreOf: () => 0,
      refreshStatus: () => {},
      reportFault: (peer, rule) => this.faults.push(`${peer} ${rule}`),
      request: async (peer, name, body) => {
        this.requests.push({ peer, name, ...body });
        await nextTurn();
        return this.peers[peer]?.request(name, body) ?? { failure: "disconnected", detail: "" };
      },
    };
    const logger = pino({}, { write: (line) => this.log.push(JSON.parse(line)) });
    const parts = { chain: node.chain, network, options, logger, registry: new Registry() };
    this.backfill = new Backfill({ ...parts, isCatchingUp: () => this.isCatchingUp });
    this.backfill.start();
    onTestFinished(() => this.backfill.close());
  }

  /** Lets time pass, a tenth of a second for each few turns of the event loop. */
  async until(condition) {
    while (!condition()) {
      this.node.clock.set(this.node.clock.now() + 100);
      for (let turn = 0; turn < 20 && !condition(); turn++) await nextTurn();
    }
  }

  pass(milliseconds) {
    const end = this.node.clock.now() + milliseconds;
    return this.until(() => this.node.clock.now() >= end);
  }

  reaches(slot) {
    return this.until(() => this.node.chain.history.earliestSlot <= slot);
  }
}
