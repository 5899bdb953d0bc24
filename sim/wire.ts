// Stands in for the network thread, so that all of the main thread's networking runs as it is. Gossip floods.
import { sha256, toHex } from "@cresset/crypto";
import { Bridge } from "../packages/p2p/src/bridge.ts";
import { RESPONSE_CODE } from "../packages/p2p/src/wire/chunks.ts";

/** Until a connection over which nothing passes is found dead. */
const SILENCE_MS = 20_000;

/** What lies between the nodes. Faults set its fields. */
export class Internet {
  wires = new Map();
  maxDelay = 40;
  loss = 0;
  island = new Set();

  constructor(timeline, random) {
    Object.assign(this, { timeline, random });
  }

  /** Connections keep their order. */
  carry(from, to, action, mayBeLost = false) {
    if (this.island.has(from.peer) !== this.island.has(to.peer) || !to.life.isAlive) {
      return this.timeline.after(SILENCE_MS, () => from.links.get(to.peer)?.wire === to && this.cut(from, to));
    }
    if (mayBeLost && this.random.below(100) < this.loss) return;
    const link = from.links.get(to.peer) ?? { busyUntil: 0 };
    link.busyUntil = Math.max(link.busyUntil, this.timeline.now + 1 + this.random.below(this.maxDelay));
    this.timeline.at(link.busyUntil, () => to.life.isAlive && action());
  }

  cut(one, other) {
    one.drop(other);
    other.drop(one);
  }
}

function portPair(life) {
  const listeners = [];
  return [0, 1].map((side) => ({
    postMessage: (packet) => queueMicrotask(() => life.isAlive && listeners[1 - side](packet)),
    on(event, listener) {
      if (event === "message") listeners[side] = listener;
    },
    terminate: async () => {},
  }));
}

export class Wire {
  links = new Map();
  topics = new Set();
  seen = new Set();
  pending = new Map();
  refused = [];
  counter = 0;
  /** A dishonest node changes its answers here. */
  tamper = (_protocol, chunks) => chunks;

  constructor(internet, { peer, address }, life) {
    Object.assign(this, { internet, peer, address, life, timeline: internet.timeline });
    const [ours, theirs] = portPair(life);
    const unused = ["scoreTopics", "markSheddable", "shedVotes", "passSlots"].map((name) => [name, () => {}]);
    this.thread = theirs;
    this.main = new Bridge(ours, {
      ...Object.fromEntries(unused),
      start: ({ deadlines }) => void Object.assign(this, { deadlines }),
      listen: ({ port }) => internet.wires.set(peer, this) && { port, addresses: [address] },
      refuse: ({ peers }) => void Object.assign(this, { refused: peers }),
      subscribe: (topics) => void Object.assign(this, { topics: new Set(topics) }),
      dial: (target) => this.dial(target.split("/").at(-1)),
      hangUp: (parting) => this.hangUp(parting),
      request: (request) => this.request(request),
      publish: (message) => this.publish(message),
      settleGossip: (verdicts) => this.settle(verdicts),
      stop: () => this.dropAll(),
    });
  }

  drop(other) {
    const link = this.links.get(other.peer);
    if (link?.wire !== other) return;
    this.links.delete(other.peer);
    for (const end of link.requests) end({ failure: "disconnected", detail: "the connection closed" });
    this.main.notify("disconnected", other.peer);
  }

  dropAll() {
    for (const { wire } of [...this.links.values()]) this.internet.cut(this, wire);
  }

  join(other, direction) {
    const old = this.links.get(other.peer);
    if (old?.wire === other) return;
    if (old !== undefined) this.drop(old.wire);
    this.links.set(other.peer, { wire: other, busyUntil: 0, requests: new Set() });
    this.main.notify("connected", { peer: other.peer, address: other.address, direction });
  }

  dial(peer) {
    return new Promise((resolve, reject) => {
      this.timeline.after(10_000, () => reject(new Error("the dial timed out")));
      const other = this.internet.wires.get(peer);
      if (other === undefined) return reject(new Error("connection refused"));
      this.internet.carry(this, other, () => {
        if (!this.life.isAlive || other.refused.includes(this.peer) || this.refused.includes(peer)) return;
        other.join(this, "inbound");
        this.join(other, "outbound");
        resolve(peer);
      });
    });
  }

  async hangUp({ peer, lastRequest }) {
    const other = this.links.get(peer)?.wire;
    if (lastRequest)
      await Promise.race([this.request({ ...lastRequest, peer, maxChunks: 1 }), this.timeline.sleep(1000)]);
    if (other) this.internet.cut(this, other);
  }

  request({ peer, protocol, body, maxChunks }) {
    const link = this.links.get(peer);
    if (link === undefined) return { failure: "disconnected", detail: "not connected" };
    return new Promise((resolve) => {
      const end = (outcome) => {
        link.requests.delete(end);
        resolve(outcome);
      };
      link.requests.add(end);
      this.timeline.after(this.deadlines.chunkMs, () => end({ failure: "timeout", detail: "no answer" }));
      this.internet.carry(this, link.wire, async () => {
        const outcome = await link.wire.answer({ peer: this.peer, protocol, body }, maxChunks);
        if (outcome !== undefined) this.internet.carry(link.wire, this, () => end(outcome));
      });
    });
  }

  async answer(request, maxChunks) {
    const [stream, chunks] = [this.counter++, []];
    let step = await this.main.call("openResponse", { ...request, stream });
    while (step.kind === "chunk" && chunks.push(step.chunk) < maxChunks)
      step = await this.main.call("continueResponse", stream);
    this.main.notify("closeResponse", stream);
    if (step.kind === "error") {
      const failure = step.code === RESPONSE_CODE.resourceUnavailable ? "unavailable" : "refused";
      return { failure, detail: step.message };
    }
    const given = this.tamper(request.protocol, chunks);
    return given && { chunks: given.slice(0, maxChunks) };
  }

  publish({ topic, bytes }) {
    const message = { topic, bytes, id: topic + toHex(sha256(bytes)) };
    if (this.seen.has(message.id)) return 0;
    this.seen.add(message.id);
    return this.spread(message);
  }

  spread(message, origin) {
    const others = [...this.links.values()].map(({ wire }) => wire);
    const listeners = others.filter((wire) => wire.peer !== origin && wire.topics.has(message.topic));
    for (const wire of listeners.filter(({ seen }) => !seen.has(message.id))) {
      this.internet.carry(this, wire, () => wire.receive(message, this.peer), true);
    }
    return listeners.length;
  }

  receive(message, peer) {
    if (this.seen.has(message.id) || !this.links.has(peer) || !this.topics.has(message.topic)) return;
    this.seen.add(message.id);
    const ticket = this.counter++;
    this.pending.set(ticket, { message, peer });
    this.main.notify("judgeGossip", [{ ticket, topic: message.topic, peer, bytes: message.bytes.slice() }]);
  }

  settle(verdicts) {
    for (const { ticket, outcome } of verdicts) {
      const { message, peer } = this.pending.get(ticket);
      this.pending.delete(ticket);
      if (outcome === "accept") this.spread(message, peer);
    }
  }
}
