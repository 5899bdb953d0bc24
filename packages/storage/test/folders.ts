import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fromHex, sha256, toHex } from "@cresset/crypto";
import { Batch, scrub } from "@cresset/storage";
import { onTestFinished } from "vitest";

export const CHAIN = {
  name: "north",
  genesisForkVersion: Uint8Array.of(1, 0, 0, 0),
  genesisValidatorsRoot: new Uint8Array(32).fill(7),
  genesisTime: 1000,
};
export const at = (slot, branch = slot) => ({ slot, root: toHex(sha256(Buffer.from(`${branch}`))) });
export const bytes = (...values) => Uint8Array.of(...values);

/** Bytes that do not compress. */
export function noise(seed, length) {
  const parts = Array.from({ length: Math.ceil(length / 32) }, (_, part) => sha256(Buffer.from(`${seed} ${part}`)));
  return new Uint8Array(Buffer.concat(parts).subarray(0, length));
}

export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), "cresset-storage-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

export const contentsOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .map((name) => [name, readFileSync(join(folder, name), "hex")]);

export function recordOf(block, kind = "block", content = noise(`${kind} ${block.root}`, 200)) {
  return { kind, form: "plain", ...block, link: fromHex(at(block.slot - 1).root), bytes: content };
}

export function file(store, ...records) {
  const blocks = records.filter(({ kind }) => kind === "block");
  return store.history.write(
    records,
    blocks.reduce((batch, block) => batch.putCanonical(block), new Batch()),
  );
}

export async function* framesOf(...frames) {
  yield* frames;
}

export const putState = (store, id, ...frames) =>
  store.states.write({ ...id, stateRoot: id.root, layer: 0 }, framesOf(...frames));

export async function readState(store, id) {
  return store.states.read(await store.states.find(id), async (frames) => {
    const all = [];
    for await (const frame of frames) all.push(new Uint8Array(frame));
    return all;
  });
}

export async function scrubAll(store) {
  let total = 0;
  for await (const step of scrub(store)) total += step.bytes;
  return total;
}
