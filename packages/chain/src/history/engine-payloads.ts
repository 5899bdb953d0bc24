import { setImmediate as nextTurn } from "node:timers/promises";
import { EngineError, type ExecutionEngine, type PayloadBody } from "@cresset/execution";
import { parentRootOfEncodedBlock, type Spec, ZERO_ROOT } from "@cresset/spec";
import type { HistoryRecord, Part, SlotAndRoot, StoredBytes } from "@cresset/storage";
import { makeSlim, payloadIn, readSlim } from "./outline.ts";

export const PAYLOADS_PER_CALL = 8;

export type PayloadSource = Pick<ExecutionEngine, "payloadBodies">;

/** A block or envelope is stored without its transactions, and the engine cannot give them now. */
export class PayloadUnavailable extends Error {
  constructor(slot: number, cause: string) {
    super(`The transactions of slot ${slot} were left to the execution client, which ${cause}`);
  }
}

/** A signed block or envelope, as the history files take it. */
export function historyRecord(spec: Spec, kind: Part, { slot, root }: SlotAndRoot, bytes: Uint8Array): HistoryRecord {
  const form = payloadIn(spec, kind, bytes)?.transactions.length ? "heavy" : "plain";
  return { kind, form, slot, root, link: kind === "block" ? parentRootOfEncodedBlock(bytes) : ZERO_ROOT, bytes };
}

/** Takes a block out of the history, or notes that its payload ought to be there. */
export function markRecord(kind: "void" | "payload", { slot, root }: SlotAndRoot): HistoryRecord {
  return { kind, form: kind === "void" ? "absent" : "lost", slot, root, link: ZERO_ROOT, bytes: new Uint8Array(0) };
}

/** Leaves the transactions of finalized payloads to the engine, and fetches them back. */
export class EnginePayloads {
  constructor(
    private readonly spec: Spec,
    private readonly engine: PayloadSource | undefined,
    private readonly keepsPayloads: boolean,
  ) {}

  get prunes(): boolean {
    return !this.keepsPayloads && this.engine?.payloadBodies !== undefined;
  }

  /** A record loses its transactions only once the engine has given them back, byte for byte. */
  async slim(records: readonly HistoryRecord[]): Promise<HistoryRecord[]> {
    const { spec } = this;
    const result = [...records];
    const heavy = records.flatMap(({ kind, form, bytes }, position) => {
      const payload = this.prunes && form === "heavy" && kind !== "void" ? payloadIn(spec, kind, bytes) : undefined;
      return payload === undefined || kind === "void" ? [] : [{ position, kind, bytes, hash: payload.blockHash }];
    });
    const bodies = await this.bodies(heavy.map(({ hash }) => hash));
    for (const [at, { position, kind, bytes }] of heavy.entries()) {
      const body = bodies[at];
      if (body === undefined) continue;
      await nextTurn();
      const slim = makeSlim(spec, kind, bytes);
      if (readSlim(spec, kind, slim).fill(body)) result[position] = { ...records[position], form: "slim", bytes: slim };
    }
    return result;
  }

  /** The whole SSZ of each. Throws `PayloadUnavailable`. */
  async whole(part: Part, messages: readonly (StoredBytes & { readonly slot: number })[]): Promise<Uint8Array[]> {
    const slim = messages.map(({ isSlim, bytes }) => (isSlim ? readSlim(this.spec, part, bytes) : undefined));
    const bodies = await this.bodies(slim.flatMap((message) => (message ? [message.blockHash] : [])));
    return messages.map(({ slot, bytes }, position) => {
      const message = slim[position];
      if (message === undefined) return bytes;
      const body = bodies.shift();
      const lack = this.engine?.payloadBodies ? "does not give them now" : "is not given: add --execution-endpoint";
      if (body === undefined) throw new PayloadUnavailable(slot, lack);
      const whole = message.fill(body);
      if (whole === undefined) throw new PayloadUnavailable(slot, "gives others");
      return whole;
    });
  }

  private async bodies(hashes: readonly Uint8Array[]): Promise<(PayloadBody | undefined)[]> {
    const bodies: (PayloadBody | undefined)[] = [];
    try {
      for (let first = 0; first < hashes.length; first += PAYLOADS_PER_CALL) {
        bodies.push(...((await this.engine?.payloadBodies?.(hashes.slice(first, first + PAYLOADS_PER_CALL))) ?? []));
      }
    } catch (error) {
      if (!(error instanceof EngineError)) throw error;
    }
    return bodies;
  }
}
