// What must hold. Each breach is told to `world.fail`.
import { toHex } from "@cresset/crypto";

function isSlashablePair(one, other) {
  if (one.kind !== other.kind || toHex(one.signingRoot) === toHex(other.signingRoot)) return false;
  if (one.kind === "block") return one.message.slot === other.message.slot;
  const surrounds = ({ message: outer }, { message: inner }) =>
    outer.source.epoch < inner.source.epoch && inner.target.epoch < outer.target.epoch;
  return one.message.target.epoch === other.message.target.epoch || surrounds(one, other) || surrounds(other, one);
}

export class Properties {
  parents = new Map();
  finalized = new Map();
  signed = new Map();

  constructor(world) {
    this.world = world;
  }

  watch(machine, running) {
    const { life, chain } = running;
    const on = (name, check) => chain.events.on(name, (event) => life.isAlive && check(event));
    for (const name of ["block", "payload", "head"]) on(name, () => this.checkHead(machine, chain));
    on("finalized", () => this.checkFinality(machine, chain));
    this.watchSignatures(running);
  }

  checkHead({ name, engine }, { forkChoice, head }) {
    for (const { root, parentRoot } of forkChoice.blocks) this.parents.set(root, parentRoot);
    const { forbidden, withheld } = this.world;
    let hasPayload = head.payloadStatus === "full";
    for (let block = forkChoice.get(head.root); block !== undefined; block = block.parent) {
      const counts = hasPayload || !block.hasSeparatePayload;
      const blame = (what) =>
        this.world.fail(`${name}'s head rests on ${block.root} of slot ${block.slot}, which is ${what}`);
      if (forbidden.has(block.root)) blame(forbidden.get(block.root));
      if (counts && withheld.has(block.root)) blame("unavailable");
      if (counts && block.payload === "valid" && engine.refused.has(block.blockHash)) blame("refused by its engine");
      hasPayload = block.buildsOnFull;
    }
  }

  descends(root, ancestor) {
    return root !== undefined && (root === ancestor || this.descends(this.parents.get(root), ancestor));
  }

  checkFinality({ name }, { finalized: { epoch, root } }) {
    for (const [other, at] of this.finalized) {
      if (!(at <= epoch ? this.descends(root, other) : this.descends(other, root))) {
        this.world.fail(`${name} finalized ${root} in epoch ${epoch}, against ${other} in epoch ${at}`);
      }
    }
    this.finalized.set(root, epoch);
  }

  watchSignatures({ life, keyring }) {
    const sign = keyring.sign.bind(keyring);
    keyring.sign = (requests, signal) =>
      sign(requests, signal).map(async (signing, at) => {
        const [result, request] = [await signing, requests[at]];
        if (!life.isAlive) return new Error("the power is off");
        if (result instanceof Error || !["block", "attestation"].includes(request.kind)) return result;
        const key = toHex(request.publicKey);
        const earlier = this.signed.get(key) ?? [];
        if (earlier.some((each) => isSlashablePair(each, request)))
          this.world.fail(`${key} signed a slashable ${request.kind}`);
        this.signed.set(key, [...earlier, request]);
        return result;
      });
  }

  /** What the honest machines have yet to regain, since the faults ended in `calmEpoch`. */
  shortfalls(calmEpoch) {
    const { honest } = this.world;
    const down = honest.filter(({ running }) => running === undefined);
    if (down.length > 0) return down.map(({ name }) => `${name} is not running`);
    const heads = new Set(honest.map(({ running: { chain } }) => `${chain.head.root} ${chain.head.payloadStatus}`));
    const each = honest.flatMap(({ name, running: { chain, network, wire } }) => [
      chain.finalized.epoch < calmEpoch && `${name} has finalized only epoch ${chain.finalized.epoch}`,
      wire.pending.size > 0 && `${name} owes gossip ${wire.pending.size} verdicts`,
      ...honest
        .filter((other) => other.name !== name && !network.peers().some(({ peer }) => peer === other.peer))
        .map((other) => `${name} is not connected to ${other.name}`),
    ]);
    return [heads.size > 1 && `the heads differ: ${[...heads].join(", ")}`, ...each].filter(Boolean);
  }
}
