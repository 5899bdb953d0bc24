import { ArrayType, BitArrayType, ByteArrayType, UintBigintType } from "@chainsafe/ssz";
import { beaconRoutes, bindRoutes, createBeaconClient, startServer } from "@cresset/api";
import { localSpec } from "@cresset/spec";
import { pino } from "pino";
import { onTestFinished } from "vitest";

export const logger = pino({ level: "silent" });
export const FORK_EPOCHS = { altair: 1, bellatrix: 2, capella: 3, deneb: 4, electra: 5, fulu: 6, gloas: 7 };
export const spec = localSpec({ preset: "minimal", fork: "phase0", forkEpochs: FORK_EPOCHS });
export const standing = { executionOptimistic: true, finalized: false };

export function firstSlotOf(fork) {
  return BigInt(spec.startSlot(spec.forks[fork].epoch));
}

/** The real routes on a loopback port, over the test's own handlers. */
export async function serve(handlers, options = {}) {
  const server = await startServer(
    { address: "127.0.0.1", port: 0, name: "test", flag: "--http", logger, ...options },
    (app) => bindRoutes(app, beaconRoutes(spec), handlers, { logger }),
  );
  onTestFinished(() => server.close());
  return {
    ...server,
    client: (encoding = "ssz") => createBeaconClient(spec, { url: server.url, encoding }),
    get: (path, headers = {}) => fetch(server.url + path, { headers }),
    post: (path, body, headers = {}) =>
      fetch(server.url + path, { method: "POST", body, headers: { "content-type": "application/json", ...headers } }),
  };
}

/** A value with `number` in every uint64, and an element in every list. */
export function filled(type, number) {
  if (type instanceof UintBigintType) return number;
  if (type instanceof ByteArrayType) return new Uint8Array(type.fixedSize ?? 3).fill(0xab);
  if (type instanceof BitArrayType) return type.defaultValue();
  if (type instanceof ArrayType)
    return Array.from({ length: type.length ?? 1 }, () => filled(type.elementType, number));
  if (type.fields === undefined) return type.typeName === "boolean" ? true : 7;
  return Object.fromEntries(Object.entries(type.fields).map(([name, field]) => [name, filled(field, number)]));
}
