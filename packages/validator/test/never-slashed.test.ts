// Requests from a lying node, imports, deletes and power cuts, in a seeded mix. A deleted key moves to a second client
// with its history. The judge knows only the specification's slashing conditions, and sees every signature that left.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createKeystore, interopSecretKey, toHex } from "@cresset/crypto";
import { localSpec } from "@cresset/spec";
import { pino } from "pino";
import { expect, it, onTestFinished } from "vitest";
import { deriveKey } from "../../crypto/src/keys/kdf.ts";
import {
  Choices,
  formatInterchange,
  KeyLoader,
  KeyManager,
  Keyring,
  Layout,
  parseInterchange,
  realDisk,
  SlashingProtection,
  Unlocker,
} from "../src/index.ts";
import { SlotSigner } from "../src/signing/slot-signer.ts";

const chain = {
  spec: localSpec({ preset: "minimal", fork: "fulu" }),
  genesisValidatorsRoot: new Uint8Array(32).fill(7),
};
const KEYS = [0, 1, 2].map(interopSecretKey);
const derive = async (kdf, password) => deriveKey(kdf, password);
const kdf = { name: "pbkdf2", c: 1, salt: new Uint8Array(8) };
const KEYSTORES = await Promise.all(KEYS.map((key) => createKeystore(key, { password: "pw", path: "", kdf }, derive)));

function randomOf(seed) {
  let state = seed;
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

/** At its fatal write it does none, part or all of it, and may forget what was not synced. Then it is dead. */
function mortalDisk(random, fatalWrite, cuts) {
  const life = { isDead: false, writes: 0 };
  const synced = new Map();
  async function write(kind, path, apply) {
    await Promise.resolve();
    if (life.isDead) throw new Error("dead");
    mkdirSync(dirname(path), { recursive: true });
    if (life.writes++ !== fatalWrite) return apply(1);
    life.isDead = true;
    cuts.add(`${kind} ${path.split("/").at(-1).replace(/^0x.*/, "password or folder")}`);
    apply([0, 0.5, 1][random(3)]);
    for (const [file, header] of synced)
      if (random(2)) writeFileSync(file, Buffer.concat([header, readFileSync(file).subarray(header.length)]));
    throw new Error("dead");
  }
  const disk = {
    read: realDisk.read,
    replace: (path, contents) =>
      write("replace", path, (part) => {
        if (part < 1) return;
        writeFileSync(path, contents);
        synced.delete(path);
      }),
    writeAt: (path, offset, bytes, durability) =>
      write(durability, path, (part) => {
        const before = readFileSync(path);
        // A write within one sector is whole or absent.
        const written = bytes.subarray(0, bytes.length * (durability === "synced" ? part : Math.floor(part)));
        if (durability === "synced" && part === 1) synced.delete(path);
        if (durability === "unsynced") synced.set(path, before.subarray(0, bytes.length));
        writeFileSync(
          path,
          Buffer.concat([before.subarray(0, offset), written, before.subarray(offset + written.length)]),
        );
      }),
    remove: (path) => write("remove", path, (part) => part === 1 && rmSync(path, { force: true, recursive: true })),
  };
  return { disk, life };
}

async function boot(datadir, random, cuts) {
  const layout = new Layout(datadir);
  const { disk, life } = mortalDisk(random, random(14), cuts);
  const keyring = new Keyring(await SlashingProtection.open(disk, layout.history));
  const unlocker = Object.assign(new Unlocker(), { using: (work) => work(derive, 1) });
  const choices = await Choices.open(disk, layout.choices);
  const parts = { chain, disk, layout, sources: {}, choices, keyring, unlocker, logger: pino({ level: "silent" }) };
  const loader = new KeyLoader(parts);
  await loader.load();
  return { datadir, life, keyring, manager: new KeyManager(parts, loader) };
}

function offences(signed) {
  return signed.flatMap((one) =>
    signed.filter((other) => {
      if (one.key !== other.key || one.kind !== other.kind || one.signature === other.signature) return false;
      const [a, b] = [one.message, other.message];
      if (one.kind === "block") return a.slot === b.slot;
      return a.target.epoch === b.target.epoch || (a.source.epoch < b.source.epoch && b.target.epoch < a.target.epoch);
    }),
  );
}

async function runSeed(seed, cuts) {
  const random = randomOf(seed);
  const folder = mkdtempSync(join(tmpdir(), "cresset-slashing-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const clients = [];
  for (const name of ["a", "b"]) {
    await SlashingProtection.create(realDisk, new Layout(join(folder, name)).history, chain.genesisValidatorsRoot);
    clients.push(await boot(join(folder, name), random, cuts));
  }
  const [signed, histories] = [[], []];
  // Where the operator last sent each key, and the history that came back with it.
  const places = KEYS.map(() => ({ at: undefined, history: undefined }));
  let now = 4;

  async function sign({ keyring, life }) {
    const root = new Uint8Array(32).fill(random(256));
    const [target, slot] = [BigInt(now - random(4)), BigInt(now - random(4))];
    const { BeaconBlockHeader, AttestationData } = chain.spec.types.phase0;
    const votes = { source: { epoch: BigInt(Math.max(0, now - random(5))), root }, target: { epoch: target, root } };
    const signable = random(3)
      ? { kind: "attestation", message: { ...AttestationData.defaultValue(), ...votes } }
      : { kind: "block", message: { ...BeaconBlockHeader.defaultValue(), slot, bodyRoot: root } };
    const holders = KEYS.map(({ publicKey }) => ({ pubkey: publicKey }));
    const signings = new SlotSigner(keyring, chain, 0, new AbortController().signal).signEach(holders, () => signable);
    const keep = (key, result) =>
      result instanceof Error || life.isDead || signed.push({ ...signable, key, signature: toHex(result) });
    await Promise.all(signings.map(async (signing, key) => keep(key, await signing)));
  }

  async function move(key) {
    const place = places[key];
    if (place.at === undefined || random(3) === 0) {
      place.at ??= random(2);
      const history = place.history && parseInterchange(place.history);
      return clients[place.at].manager.importKeystores([{ text: KEYSTORES[key], password: "pw" }], history);
    }
    const { manager, life, keyring } = clients[place.at];
    const { outcomes, history } = await manager.delete("local", [toHex(KEYS[key].publicKey)]);
    if (life.isDead || outcomes[0].status === "error") return;
    expect(keyring.held.has(toHex(KEYS[key].publicKey))).toBe(false);
    // An import that was cut short may have left this client with less than the operator holds.
    const older = place.history === undefined ? [] : JSON.parse(place.history).data;
    const newer = JSON.parse(formatInterchange(history));
    Object.assign(place, {
      at: undefined,
      history: JSON.stringify({ ...newer, data: [...older.slice(-64), ...newer.data] }),
    });
    histories.push(place.history);
  }

  for (let round = 0; round < 120; round++) {
    now += random(2);
    const stale = histories[random(histories.length)];
    const steps = [sign(clients[0]), sign(clients[1]), sign(clients[random(2)])];
    if (random(2)) steps.push(move(random(KEYS.length)));
    if (stale && random(4) === 0) steps.push(clients[random(2)].manager.importKeystores([], parseInterchange(stale)));
    await Promise.all([...steps, sign(clients[random(2)])]);
    for (const [at, { life, datadir }] of clients.entries())
      if (life.isDead) clients[at] = await boot(datadir, random, cuts);
  }
  return signed;
}

it("never lets out a double vote, a surround vote or a double proposal", async () => {
  const cuts = new Set();
  for (let seed = 1; seed <= 20; seed++) {
    const signed = await runSeed(seed, cuts);
    expect(offences(signed), `seed ${seed}`).toEqual([]);
    expect(signed.length, `seed ${seed}`).toBeGreaterThan(20);
  }
  expect([...cuts].sort()).toEqual([
    "remove key-cache.bin",
    "remove password or folder",
    "remove voting-keystore.json",
    "replace key-choices.json",
    "replace password or folder",
    "replace voting-keystore.json",
    "synced slashing-protection.log",
    "unsynced slashing-protection.log",
  ]);
});

it("has a judge that knows each offence", () => {
  const vote = (source, target) => ({
    kind: "attestation",
    signature: `${source}${target}`,
    message: { source: { epoch: source }, target: { epoch: target } },
  });
  const block = (signature) => ({ kind: "block", signature, message: { slot: 1 } });
  for (const pair of [
    [vote(1, 4), vote(2, 3)],
    [vote(1, 3), vote(2, 3)],
    [block("a"), block("b")],
  ])
    expect(offences(pair)).not.toEqual([]);
});
