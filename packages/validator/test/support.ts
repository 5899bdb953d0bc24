import { SlotClock } from "@cresset/spec";
import { pino } from "pino";
import { Registry } from "prom-client";
import { onTestFinished } from "vitest";
import { Keyring, NodeSet, SlashingProtection, ValidatorClient } from "../src/index.ts";

export function memoryDisk() {
  const files = new Map();
  const synced = [];
  return {
    files,
    synced,
    read: async (path) => files.get(path),
    replace: async (path, contents) => void files.set(path, Buffer.from(contents)),
    async writeAt(path, offset, bytes, durability) {
      const before = files.get(path);
      files.set(path, Buffer.concat([before.subarray(0, offset), bytes, before.subarray(offset + bytes.length)]));
      if (durability === "synced") synced.push(bytes);
    },
    remove: async (path) => void files.delete(path),
  };
}

export async function keyringOf(keys, chainRoot, watchesNewKeys = false, disk = memoryDisk()) {
  const keyring = new Keyring(await SlashingProtection.create(disk, "history", chainRoot), watchesNewKeys);
  for (const key of keys) keyring.add({ publicKey: key.publicKey, source: key });
  onTestFinished(() => keyring.close());
  return keyring;
}

export function recordingLogger() {
  const logs = [];
  const logger = pino({ level: "info" }, { write: (line) => logs.push(JSON.parse(line)) });
  return { logs, logger };
}

/** The client on a clock that the test sets, with one node for each of `apis`. */
export function startClient({ spec, genesisTime, clock, apis, keyring, settings = {}, ...options }) {
  const slotClock = new SlotClock(spec, genesisTime, clock);
  const { genesisValidatorsRoot } = keyring.protection;
  const { logs, logger } = recordingLogger();
  const parts = { slotClock, genesisValidatorsRoot, logger, registry: new Registry(), ...options };
  const nodes = new NodeSet({ ...parts, nodes: apis.map((api, at) => ({ name: `node${at + 1}`, api })) });
  const outcomes = [];
  const client = ValidatorClient.start({
    ...parts,
    nodes,
    keyring,
    settings: { revision: 0, of: () => settings },
    onOutcome: (outcome) => outcomes.push(outcome),
  });
  onTestFinished(() => client.stop());
  return { client, nodes, outcomes, logs, slotClock };
}
