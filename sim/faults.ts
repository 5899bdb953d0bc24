// Each fault runs for `span` milliseconds, and resolves once it has ended.
import { toHex } from "@cresset/crypto";
import { blockRootOf, computeSigningRoot, domainAt } from "@cresset/spec";

async function lasting({ timeline }, span, begin, end) {
  begin();
  await timeline.sleep(span);
  end();
}

/** A machine has one fault of its own at a time. */
function onMachine(fault) {
  return async (world, span) => {
    const machine = world.random.pick(world.machines.filter((each) => each.running && !each.isTroubled));
    if (machine === undefined) return;
    world.note(`It is ${machine.name}'s`);
    machine.isTroubled = true;
    await fault(machine, world, span);
    machine.isTroubled = false;
  };
}

async function restart(machine, meanwhile) {
  await machine.stop();
  await meanwhile();
  await machine.start();
}

const PATIENCE_MS = 60_000;

async function tearHistory(machine, { random, timeline }) {
  const { history } = machine;
  await new Promise((resolve) => {
    timeline.after(PATIENCE_MS, resolve);
    history.onWrite = (length, tear) => {
      tear(random.below(length + 1));
      resolve(machine.cutPower());
      history.onWrite = () => {};
    };
  });
  history.onWrite = () => {};
  if (!machine.life.isAlive) await machine.start();
}

/** A block is signed and lost. The machine comes back with a slow clock, and so is asked for another in that slot. */
async function loseBlock(machine, { timeline }) {
  const { keyring } = machine.running;
  const { sign } = keyring;
  await new Promise((resolve) => {
    timeline.after(PATIENCE_MS, resolve);
    keyring.sign = (requests, signal) => {
      const signings = sign.call(keyring, requests, signal);
      if (requests[0]?.kind !== "block") return signings;
      signings[0].then(() => resolve(machine.cutPower()));
      return [new Promise(() => {})];
    };
  });
  keyring.sign = sign;
  if (machine.life.isAlive) return;
  machine.skew = -4000;
  await machine.start();
  await timeline.sleep(10_000);
  await restart(machine, () => Object.assign(machine, { skew: 0 }));
}

const mood = (name) =>
  onMachine(({ engine }, world, span) =>
    lasting(
      world,
      span,
      () => engine.setMood(name),
      () => engine.setMood("well"),
    ),
  );

function setting(field, choose, usual) {
  return (world, span) =>
    lasting(
      world,
      span,
      () => Object.assign(world.internet, { [field]: choose(world) }),
      () => Object.assign(world.internet, { [field]: usual }),
    );
}

export const MISHAPS = {
  delay: setting("maxDelay", ({ random }) => random.pick([500, 2000, 6000]), 40),
  loss: setting("loss", ({ random }) => random.pick([10, 50, 90]), 0),
  partition: setting(
    "island",
    ({ random, machines }) => new Set([0, 1].map(() => random.pick(machines).peer)),
    new Set(),
  ),
  "slow engine": mood("slow"),
  "engine away": mood("away"),
  "engine syncing": mood("syncing"),
  "engine wrong once, then replaced": onMachine(async (machine, world, span) => {
    const { engine } = machine;
    await lasting(
      world,
      6000,
      () => engine.setMood("wrong"),
      () => engine.setMood("well"),
    );
    await world.timeline.sleep(span);
    await restart(machine, () => engine.refused.clear());
  }),
  restart: onMachine((machine, { timeline }, span) => restart(machine, () => timeline.sleep(span))),
  "power cut at a write": onMachine(async (machine, world, span) => {
    const { medium } = machine;
    let writesLeft = 1 + world.random.below(12);
    const cut = (point) => {
      medium.onWrite = () => {};
      world.note(`${machine.name} loses power before: ${point}`);
      machine.cutPower();
    };
    medium.onWrite = (point) => --writesLeft === 0 && cut(point);
    await world.timeline.sleep(span);
    if (machine.life.isAlive) cut("nothing");
    await machine.start();
  }),
  "power cut around a signature": onMachine((machine, world) =>
    world.random.pick([tearHistory, loseBlock])(machine, world),
  ),
  "wrong clock": onMachine(async (machine, world, span) => {
    await restart(machine, () => Object.assign(machine, { skew: world.random.pick([-7000, -1500, 400, 1500, 7000]) }));
    await world.timeline.sleep(span);
    await restart(machine, () => Object.assign(machine, { skew: 0 }));
  }),
};

function signed({ spec, genesis, keys }, message) {
  const domain = domainAt(spec, genesis.genesisValidatorsRoot, "BEACON_PROPOSER", spec.epochAt(Number(message.slot)));
  const signingRoot = computeSigningRoot(blockRootOf(spec, message), domain);
  return { message, signature: keys[Number(message.proposerIndex)].sign(signingRoot) };
}

/** Sends a second block for the slot: another valid one, or one with a false state root. */
async function sendTwin(world, { producer }, publish, { message }) {
  const { spec, random } = world;
  const slot = Number(message.slot);
  const request = { slot, randaoReveal: message.body.randaoReveal, graffiti: random.bytes(32) };
  const isInvalid = random.below(3) === 0;
  const twin = isInvalid ? { ...message, stateRoot: random.bytes(32) } : (await producer.block(request)).block;
  if (isInvalid) world.forbidden.set(toHex(blockRootOf(spec, twin)), "invalid");
  await publish("beacon_block", signed(world, twin));
}

/** More than any place to wait holds. */
const FLOOD = 300;

/** Copies of a message of its own, each of which names a block that does not exist. */
const ORPHANS = {
  beacon_block: (world, { message }, root) => signed(world, { ...message, parentRoot: root }),
  beacon_attestation: (_world, vote, root) => ({ ...vote, data: { ...vote.data, beaconBlockRoot: root } }),
};

function flood(world, publish, name, message, subnet) {
  world.note(`A flood on ${name}`);
  for (let count = 0; count < FLOOD; count++) {
    publish(name, ORPHANS[name](world, message, world.random.bytes(32)), subnet).catch(() => {});
  }
  world.timeline.after(1000, () => world.checkBounds(world.honest));
}

function falseAnswer({ random }, chunks) {
  const at = random.below(chunks.length);
  const { bytes } = chunks[at];
  const position = random.below(bytes.length);
  return random.pick([
    () => undefined,
    () => [],
    () => chunks.toSpliced(at, 1),
    () => chunks.toReversed(),
    () => chunks.toSpliced(at, 0, chunks[at]),
    () => chunks.with(at, { ...chunks[at], bytes: bytes.with(position, bytes[position] ^ 1) }),
  ])();
}

/** Lets a machine misbehave in whichever ways are in `world.misdeeds` at the time. */
export function corrupt(world, running) {
  const { misdeeds, spec } = world;
  const { gossip } = running.network;
  const publish = gossip.publish.bind(gossip);
  const unflooded = new Set(Object.keys(ORPHANS));
  gossip.publish = async (name, message, subnet) => {
    if (name.endsWith("_sidecar") && misdeeds.has("withholds data")) {
      const header = message.signedBlockHeader?.message;
      const root = toHex(header ? spec.types.phase0.BeaconBlockHeader.hashTreeRoot(header) : message.beaconBlockRoot);
      // A supernode also passes on what it has rebuilt of other proposers' data.
      if (running.ownBlocks.has(root)) world.withheld.set(root, (message.blob ?? message.column[0]).subarray(0, 32));
      return 0;
    }
    if (name === "execution_payload" && misdeeds.has("withholds payloads")) return 0;
    if (name === "beacon_block") running.ownBlocks.add(toHex(blockRootOf(spec, message.message)));
    if (name === "beacon_block" && misdeeds.has("equivocates")) {
      const twin = sendTwin(world, running, publish, message).catch(() => {});
      if (world.random.below(2) === 0) await twin;
    }
    if (misdeeds.has("floods") && unflooded.delete(name)) flood(world, publish, name, message, subnet);
    return publish(name, message, subnet);
  };
  running.ownBlocks = new Set();
  running.wire.tamper = (protocol, chunks) => {
    if (protocol.includes("sidecars") && misdeeds.has("withholds data")) return [];
    if (protocol.includes("payload") && misdeeds.has("withholds payloads")) return [];
    const isWithheld = ({ bytes }) => [...world.withheld.values()].some((start) => Buffer.from(bytes).includes(start));
    const given = protocol.includes("sidecars") ? chunks.filter((chunk) => !isWithheld(chunk)) : chunks;
    const lies = misdeeds.has("lies during sync") && /_by_/.test(protocol) && given.length > 0;
    return lies ? falseAnswer(world, given) : given;
  };
}

export const MISDEEDS = ["equivocates", "withholds data", "withholds payloads", "lies during sync", "floods"];
