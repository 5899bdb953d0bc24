// peers.json: bans, good peers and the number of our metadata. Losing it costs little, so it never stops the node.
import { existsSync, renameSync } from "node:fs";
import { mkdir, rename, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { describeError, readTextFile } from "@cresset/spec";
import type { Logger } from "pino";
import type { Ban } from "./bans.ts";
import type { RememberedPeer } from "./candidates.ts";
import type { PeerMemory } from "./peer-set.ts";

export interface StoredPeers extends PeerMemory {
  /** The next run starts above this, since peers ask again only for metadata with a higher number. */
  readonly metadataSequence?: number;
}

const VERSION = 1;
const EMPTY: StoredPeers = { bans: [], peers: [] };
const ADDRESS = /^\/ip[46]\/[0-9a-f.:]+\/(?:tcp\/\d+|udp\/\d+\/quic-v1)$/;

export class PeerFile {
  private writing = Promise.resolve();
  private lastText = "";

  /** Without a path, nothing is kept. */
  constructor(
    private readonly path: string | undefined,
    private readonly logger: Logger,
  ) {}

  load(): StoredPeers {
    const { path, logger } = this;
    if (path === undefined || !existsSync(path)) return EMPTY;
    try {
      return parse(JSON.parse(readTextFile(path)));
    } catch (error) {
      const fields = { path, cause: describeError(error) };
      try {
        renameSync(path, `${path}.damaged`);
        logger.warn(fields, "The list of known peers is unreadable; it is set aside as .damaged, and a new one begins");
      } catch {
        logger.warn(fields, "The list of known peers is unreadable, and cannot be set aside");
      }
      return EMPTY;
    }
  }

  /** It never rejects. The file is renamed into place, so that a power cut leaves the old one or the new. */
  save(stored: StoredPeers): Promise<void> {
    const { path } = this;
    const text = `${JSON.stringify({ version: VERSION, ...stored })}\n`;
    if (path === undefined || text === this.lastText) return this.writing;
    this.lastText = text;
    this.writing = this.writing
      .then(async () => {
        await mkdir(dirname(path), { recursive: true });
        await writeFile(`${path}.partial`, text, { flush: true });
        await rename(`${path}.partial`, path);
      })
      .catch((error) => {
        this.lastText = "";
        this.logger.warn({ path, cause: describeError(error) }, "Cannot save the list of known peers");
      });
    return this.writing;
  }
}

function fieldsOf(value: unknown): Record<string, unknown> {
  if (typeof value !== "object" || value === null) throw new RangeError("expected an object");
  return { ...value };
}

function listOf(value: unknown): unknown[] {
  if (!Array.isArray(value)) throw new RangeError("expected a list");
  return value;
}

function textOf(value: unknown, pattern: RegExp): string {
  if (typeof value !== "string" || !pattern.test(value)) throw new RangeError(`expected text like ${pattern}`);
  return value;
}

function numberOf(value: unknown): number {
  if (typeof value === "number" && value >= 0 && value <= Number.MAX_SAFE_INTEGER) return Math.floor(value);
  throw new RangeError("expected a number that is not negative");
}

function parse(json: unknown): StoredPeers {
  const { version, bans, peers, metadataSequence } = fieldsOf(json);
  if (version !== VERSION) throw new RangeError(`this release reads version ${VERSION} only`);
  return {
    metadataSequence: numberOf(metadataSequence),
    bans: listOf(bans).map((each): Ban => {
      const { peer, until, count, group } = fieldsOf(each);
      return {
        peer: textOf(peer, /^\w+$/),
        until: numberOf(until),
        count: numberOf(count),
        group: group === undefined ? undefined : textOf(group, /^[0-9a-f.:/]+$/),
      };
    }),
    peers: listOf(peers).map((each): RememberedPeer => {
      const { peer, addresses, enr, goodAt } = fieldsOf(each);
      if (listOf(addresses).length === 0) throw new RangeError("a peer has no address");
      return {
        peer: textOf(peer, /^\w+$/),
        addresses: listOf(addresses).map((address) => textOf(address, ADDRESS)),
        enr: enr === undefined ? undefined : textOf(enr, /^enr:[\w-]+$/),
        goodAt: numberOf(goodAt),
      };
    }),
  };
}
