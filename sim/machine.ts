// One operator's computer: a beacon node, its engine and a validator client, built from the parts that ship.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Chain, Pools, Producer, preparePayloads } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { SharedCaches } from "@cresset/state-transition";
import { ChainStore } from "@cresset/storage";
import { Keyring, NodeSet, SlashingProtection, ValidatorClient } from "@cresset/validator";
import { privateKeyFromRaw } from "@libp2p/crypto/keys";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";
import { pino } from "pino";
import { Registry } from "prom-client";
import { startNetwork } from "../packages/node/src/network/network.ts";
import { AGENT, CLIENT_VERSION } from "../packages/node/src/version.ts";
import { FailingMedium } from "../packages/storage/test/failing-medium.ts";
import { directApi } from "./direct-api.ts";
import { MoodyEngine } from "./engine.ts";
import { Wire } from "./wire.ts";

const FEE_RECIPIENT = new Uint8Array(20).fill(0xfe);

/** The slashing database's disk. What was not synced is in `file` alone, and a power cut loses it. */
function historyDisk(lasting) {
  const written = (file, offset, bytes) =>
    Buffer.concat([file.subarray(0, offset), bytes, file.subarray(offset + bytes.length)]);
  const disk = {
    lasting,
    file: lasting,
    onWrite: () => {},
    read: async () => disk.file,
    replace: async (_path, bytes) =>
      void Object.assign(disk, { file: Buffer.from(bytes), lasting: Buffer.from(bytes) }),
    async writeAt(_path, offset, bytes, durability) {
      const tear = (length) => Object.assign(disk, { lasting: written(disk.file, offset, bytes.subarray(0, length)) });
      if (durability === "synced") disk.onWrite(bytes.length, tear);
      disk.file = written(disk.file, offset, bytes);
      if (durability === "synced") disk.lasting = disk.file;
    },
  };
  return disk;
}

function afterPowerCut(medium, random) {
  const [left, next] = [medium.afterPowerCut((limit) => random.below(limit)), new FailingMedium()];
  for (const [key, value] of left.records.values) next.records.values.set(key, value);
  for (const [path, bytes] of left.disk.files) {
    const file = { bytes, synced: bytes.length };
    next.disk.files.set(path, bytes);
    for (const names of [next.disk.named, next.disk.lastingNames]) names.set(path, file);
  }
  return next;
}

export class Machine {
  medium = new FailingMedium();
  history = historyDisk();
  life = { isAlive: false };
  skew = 0;
  /** Called with each new run, before it has a peer. */
  onStart = [];

  constructor(world, number, keys, custody) {
    const { spec, genesis, timeline, random, folder } = world;
    Object.assign(this, { world, keys, custody, name: `node${number}` });
    const secret = Uint8Array.of(1, ...random.bytes(31));
    this.keyFile = join(folder, `${this.name}.key`);
    writeFileSync(this.keyFile, toHex(secret));
    this.peer = peerIdFromPrivateKey(privateKeyFromRaw(secret)).toString();
    this.address = `/ip4/10.0.${number}.1/tcp/9000`;
    const chain = { genesisTime: Number(genesis.genesisTime), genesisValidatorsRoot: genesis.genesisValidatorsRoot };
    this.engine = new MoodyEngine(spec, chain, timeline, random);
  }

  /** Set once it has started, and until it dies. */
  get running() {
    return this.life.isAlive ? this.life.running : undefined;
  }

  async start() {
    const { spec, genesis, timeline, verifier, internet, machines } = this.world;
    const life = { isAlive: true };
    this.life = life;
    const [clock, registry] = [timeline.clockOf(life, this.skew), new Registry()];
    const write = (line) => life.isAlive && this.world.log(this, JSON.parse(line));
    const logger = pino({ level: this.world.logLevel, base: undefined, timestamp: false }, { write });
    const identity = { name: "simulated", genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
    const store = await ChainStore.openOn(this.medium, identity);
    const options = {
      spec,
      clock,
      store,
      verifier,
      registry,
      caches: new SharedCaches(),
      engine: this.engine,
      log: logger,
    };
    const chain = (await Chain.resume(options)) ?? (await Chain.start(options, { state: genesis.clone() }));
    const pools = new Pools({ chain, verifier, registry, log: logger });
    const wire = new Wire(internet, this, life);
    const staticPeers = machines.filter((other) => other !== this).map(({ address, peer }) => `${address}/p2p/${peer}`);
    const network = await startNetwork({
      ...{ chain, pools, logger, registry },
      options: { agent: AGENT, suppliedKeyFile: this.keyFile, staticPeers, disableQuic: true, custody: this.custody },
      earlyThread: { take: () => wire.thread },
      onFailure: (error) => logger.error({ err: error }, "The network failed"),
    });
    const producer = new Producer({ chain, pools, verifier, feeRecipient: FEE_RECIPIENT, log: logger, registry });
    const stopPreparing = preparePayloads(chain, producer, logger);
    const served = { chain, pools, producer, network, logger, registry, version: AGENT, clientVersion: CLIENT_VERSION };
    const api = directApi({ ...served, gossip: network.gossip, sync: { status: network.syncStatus } }, timeline);
    const keyring = await this.openKeyring();
    const parts = {
      slotClock: chain.clock,
      genesisValidatorsRoot: chain.genesisValidatorsRoot,
      logger,
      registry: new Registry(),
    };
    const nodes = new NodeSet({ ...parts, nodes: [{ name: this.name, api }] });
    // So that a block which is made again after a restart is another block.
    const graffiti = String(timeline.now);
    const settings = { revision: 0, of: () => ({ feeRecipient: FEE_RECIPIENT, graffiti }) };
    const client = ValidatorClient.start({ ...parts, nodes, keyring, settings });
    const close = async () => {
      stopPreparing();
      for (const step of [() => client.stop(), () => network.close(), () => chain.close(), () => store.close()])
        await step();
    };
    life.running = { life, chain, pools, producer, network, wire, client, keyring, close };
    for (const hook of this.onStart) hook(life.running);
  }

  async openKeyring() {
    const { genesisValidatorsRoot } = this.world.genesis;
    const protection = await SlashingProtection.open(this.history, "history");
    const keyring = new Keyring(
      protection ?? (await SlashingProtection.create(this.history, "history", genesisValidatorsRoot)),
    );
    for (const key of this.keys) keyring.add({ publicKey: key.publicKey, source: key });
    return keyring;
  }

  async stop() {
    const { life } = this;
    const { close } = this.running;
    life.running = undefined;
    await close();
    life.isAlive = false;
  }

  /** What is left of the old run goes on writing to disks that nothing reads. */
  cutPower() {
    this.life.isAlive = false;
    this.medium = afterPowerCut(this.medium, this.world.random);
    this.history = historyDisk(this.history.lasting);
  }
}
