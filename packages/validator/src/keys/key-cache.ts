// All secret keys under one key that is derived from all their passwords, so that a later start needs one scrypt and
// not one for each keystore. Guessing at it costs what guessing at a keystore does. Anything wrong with it is a miss.

import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import {
  concatBytes,
  costOf,
  type Derive,
  type Hex,
  type Keystore,
  SecretKey,
  sha256,
  standardKdf,
  toHex,
} from "@cresset/crypto";
import { SerialQueue } from "@cresset/spec";
import type { Disk } from "../store/disk.ts";

export interface Sealed {
  readonly keystore: Keystore;
  readonly password: string;
}

interface Member {
  readonly passwordHash: Uint8Array;
  readonly key: SecretKey;
  readonly cost: number;
}

/** In the clear: the version, the count, the salt, the nonce and each keystore's id. Then the keys, and a tag. */
const FORMAT_VERSION = 1;
const AT = { count: 4, salt: 8, nonce: 40, ids: 52 } as const;
const BYTES = { id: 32, secret: 32, key: 32 + 48, tag: 16 } as const;
/** Keystores that take less than this many standard scrypts in all open as fast without it. */
const MIN_COST = 2;

function idOf({ kdf, iv, cipherText, checksum, publicKey = new Uint8Array() }: Keystore): Hex {
  return toHex(sha256(kdf.salt, iv, cipherText, checksum, publicKey));
}

function hashOf(password: string): Uint8Array {
  return sha256(new TextEncoder().encode(password.trim()));
}

export class KeyCache {
  private readonly members = new Map<Hex, Member>();
  private readonly writes = new SerialQueue();
  private isStale = false;

  constructor(
    private readonly disk: Disk,
    private readonly path: string,
  ) {}

  /** It opens only if every keystore that it holds is among these, with the same password. */
  async open(available: readonly Sealed[], derive: Derive): Promise<void> {
    const contents = await this.disk.read(this.path).catch(() => undefined);
    if (contents === undefined) return;
    const byId = new Map(available.map((each) => [idOf(each.keystore), each]));
    this.isStale = !(await this.decode(Buffer.from(contents), byId, derive).catch(() => false));
  }

  get({ keystore, password }: Sealed): SecretKey | undefined {
    const member = this.members.get(idOf(keystore));
    return member !== undefined && Buffer.compare(member.passwordHash, hashOf(password)) === 0 ? member.key : undefined;
  }

  add({ keystore, password }: Sealed, key: SecretKey): void {
    this.members.set(idOf(keystore), { passwordHash: hashOf(password), key, cost: costOf(keystore.kdf) });
    this.isStale = true;
  }

  keepOnly(isKept: (name: Hex) => boolean): void {
    for (const [id, { key }] of this.members) if (!isKept(toHex(key.publicKey))) this.isStale = this.members.delete(id);
  }

  /** Does nothing if nothing has changed. */
  save(derive: Derive): Promise<void> {
    return this.writes.run(async () => {
      if (!this.isStale) return;
      this.isStale = false;
      try {
        const members = [...this.members];
        const isWorthIt = members.reduce((sum, [, { cost }]) => sum + cost, 0) > MIN_COST;
        await (isWorthIt ? this.disk.replace(this.path, await encode(members, derive)) : this.disk.remove(this.path));
      } catch (error) {
        this.isStale = true;
        throw error;
      }
    });
  }

  private async decode(file: Buffer, byId: ReadonlyMap<Hex, Sealed>, derive: Derive): Promise<boolean> {
    const count = file.readUInt32LE(AT.count);
    const keysAt = AT.ids + count * BYTES.id;
    if (file.readUInt32LE() !== FORMAT_VERSION || file.length !== keysAt + count * BYTES.key + BYTES.tag) return false;
    const ids = Array.from({ length: count }, (_, at) =>
      toHex(file.subarray(AT.ids + at * BYTES.id).subarray(0, BYTES.id)),
    );
    const sealed = ids.flatMap((id) => byId.get(id) ?? []);
    if (sealed.length < count) return false;
    const hashes = sealed.map(({ password }) => hashOf(password));
    const key = await derive(standardKdf(file.subarray(AT.salt, AT.nonce)), sha256(concatBytes(hashes)));
    const cipher = createDecipheriv("aes-256-gcm", key, file.subarray(AT.nonce, AT.ids));
    cipher.setAAD(file.subarray(0, keysAt)).setAuthTag(file.subarray(-BYTES.tag));
    const keys = concatBytes([cipher.update(file.subarray(keysAt, -BYTES.tag)), cipher.final()]);
    for (const [at, id] of ids.entries()) {
      const pair = keys.subarray(at * BYTES.key, (at + 1) * BYTES.key);
      const member = new SecretKey(pair.subarray(0, BYTES.secret), pair.slice(BYTES.secret));
      this.members.set(id, { passwordHash: hashes[at], key: member, cost: costOf(sealed[at].keystore.kdf) });
    }
    keys.fill(0);
    return true;
  }
}

async function encode(members: readonly [Hex, Member][], derive: Derive): Promise<Uint8Array> {
  const header = Buffer.concat([randomBytes(AT.ids), ...members.map(([id]) => Buffer.from(id.slice(2), "hex"))]);
  header.writeUInt32LE(FORMAT_VERSION);
  header.writeUInt32LE(members.length, AT.count);
  const passwords = sha256(concatBytes(members.map(([, { passwordHash }]) => passwordHash)));
  const key = await derive(standardKdf(header.subarray(AT.salt, AT.nonce)), passwords);
  const cipher = createCipheriv("aes-256-gcm", key, header.subarray(AT.nonce, AT.ids)).setAAD(header);
  const keys = concatBytes(members.flatMap(([, member]) => [member.key.revealSecret(), member.key.publicKey]));
  return concatBytes([header, cipher.update(keys), cipher.final(), cipher.getAuthTag()]);
}
