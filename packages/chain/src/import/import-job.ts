import type { Hex } from "@cresset/crypto";
import type { Refusal, Verdict, Wait } from "@cresset/spec";
import type { Source } from "../events.ts";
import type { MessageKind } from "../metrics.ts";

export interface Imported {
  /** Of the block, for a payload too. */
  readonly root: Hex;
  /** We had it already, and nothing has changed. Gossip is told to ignore instead. */
  readonly alreadyKnown: boolean;
}

/** Neither promise ever rejects. */
export interface Reception {
  /** By the rules of the source alone, which is when gossip can forward and the API can broadcast. */
  readonly checked: Promise<Verdict<undefined>>;
  readonly imported: Promise<Verdict<Imported>>;
}

export interface ImportOptions {
  /** The message's SSZ, if it is at hand. */
  readonly bytes?: Uint8Array;
  /** Who sent it. This comes back in the `missing` event. */
  readonly origin?: string;
  /** With `false`, a message that has to wait is not kept, and nothing is reported missing. */
  readonly keepWaiting?: boolean;
}

/** The steps in which a block and a payload differ on their way in. */
export interface ImportJob {
  readonly kind: MessageKind;
  readonly root: Hex;
  readonly source: Source;
  readonly bytes: Uint8Array;
  isKnown(): Promise<boolean>;
  check(rulesOf: Source): Promise<Refusal | Wait | undefined>;
  /** Verifies and writes what has passed `check`. */
  complete(): Promise<Refusal | Wait | undefined>;
  /** The name under which it waits; nothing if it is not worth a place. */
  waitingKey(): Promise<string | undefined>;
  /** Makes the job anew from its bytes, and holds nothing else. */
  readonly revive: () => ImportJob;
}
