// Real nodes, and bare libp2p peers that can be told to misbehave, all on loopback.
import { randomBytes } from "node:crypto";
import { accept, type Clock, localSpec, SlotClock, type Spec, systemClock } from "@cresset/spec";
import { mplex } from "@libp2p/mplex";
import { noise } from "@libp2p/noise";
import { tcp } from "@libp2p/tcp";
import { createLibp2p } from "libp2p";
import { pino } from "pino";
import { Registry } from "prom-client";
import { onTestFinished, vi } from "vitest";
import { P2p, type P2pOptions, type P2pParts } from "../src/index.ts";

Promise.withResolvers ??= () => {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
};

/** Fulu, a change of the blob limit at epoch 5, and Gloas from epoch 10. */
export const spec = localSpec({
  preset: "minimal",
  fork: "fulu",
  forkEpochs: { gloas: 10 },
  values: { BLOB_SCHEDULE: [{ EPOCH: "5", MAX_BLOBS_PER_BLOCK: "12" }] },
});
export const GENESIS_ROOT = new Uint8Array(32).fill(7);

export function until<T>(condition: () => T | Promise<T>): Promise<T> {
  return vi.waitUntil(condition, { timeout: 120_000, interval: 20 });
}

export function blockAt(slot: number, ofSpec: Spec = spec) {
  const block = ofSpec.typeOf(ofSpec.forkAtSlot(slot), "SignedBeaconBlock").defaultValue();
  block.message.slot = BigInt(slot);
  return block;
}

export function envelopeAt(slot: number) {
  const envelope = spec.types.gloas.SignedExecutionPayloadEnvelope.defaultValue();
  envelope.message.payload.slotNumber = BigInt(slot);
  return envelope;
}

export function columnAt(slot, index, blobs = 1) {
  const column = spec.typeOf(spec.forkAtSlot(slot), "DataColumnSidecar").defaultValue();
  const filled = (size) => Array.from({ length: blobs }, () => new Uint8Array(randomBytes(size)));
  Object.assign(column, { index: BigInt(index), column: filled(2048), kzgProofs: filled(48) });
  if ("slot" in column) return { ...column, slot: BigInt(slot) };
  column.signedBlockHeader.message.slot = BigInt(slot);
  return { ...column, kzgCommitments: filled(48) };
}

type Overrides = Partial<P2pOptions> & {
  slot?: number;
  clock?: Clock;
  genesisValidatorsRoot?: Uint8Array;
  responders?: Partial<P2pParts["responders"]>;
  validators?: Partial<P2pParts["validators"]>;
  handlers?: Partial<P2pParts["handlers"]>;
};

export async function startNode({ slot = 88, clock = systemClock, ...overrides }: Overrides = {}) {
  const registry = new Registry();
  const statuses = new Map();
  const log: string[] = [];
  const genesisTime = Math.floor(clock.now() / 1000) - (slot * spec.config.SLOT_DURATION_MS) / 1000;
  const slotClock = new SlotClock(spec, genesisTime, clock);
  const nothing = () => [];
  const p2p = new P2p(
    { agent: "test", listenAddresses: ["127.0.0.1"], port: 0, ...overrides },
    {
      slotClock,
      genesisValidatorsRoot: overrides.genesisValidatorsRoot ?? GENESIS_ROOT,
      handlers: {
        status: () => ({
          finalizedRoot: new Uint8Array(32),
          finalizedEpoch: 0n,
          headRoot: new Uint8Array(32).fill(1),
          headSlot: 0n,
          earliestAvailableSlot: 0n,
        }),
        conflictsWithFinality: async () => false,
        onPeerStatus: (peer, status) => statuses.set(peer, status),
        onPeerGone: (peer) => statuses.delete(peer),
        ...overrides.handlers,
      },
      responders: {
        blocksByRange: nothing,
        blocksByRoot: nothing,
        blocksByHead: nothing,
        envelopesByRange: nothing,
        envelopesByRoot: nothing,
        columnsByRange: nothing,
        columnsByRoot: nothing,
        ...overrides.responders,
      },
      validators: {
        beacon_block: async () => accept(undefined),
        execution_payload: async () => accept(undefined),
        ...overrides.validators,
      },
      logger: pino({ level: "debug" }, { write: (line) => log.push(line) }),
      registry,
      onFailure(error) {
        throw error;
      },
    },
  );
  onTestFinished(() => p2p.close());
  await p2p.start();
  const { peerId: id, addresses } = p2p.identity();
  const logged = (text: string) => log.some((line) => line.includes(text));
  return { p2p, id, tcp: addresses[0], quic: addresses[1], statuses, registry, slotClock, logged };
}

/** It speaks mplex alone, as Lodestar does. */
export async function startBarePeer(services = {}) {
  const peer = await createLibp2p({
    addresses: { listen: ["/ip4/127.0.0.1/tcp/0"] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [mplex({ disconnectThreshold: 1000 })],
    connectionMonitor: { enabled: false },
    services,
  });
  onTestFinished(() => peer.stop());
  return peer;
}
