// Joins keys to validators: finds their indices, keeps the roster of those that sign, and names their fee recipients.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import { batchesOf } from "../batches.ts";
import type { SettingsSource } from "../settings/key-settings.ts";
import type { Keyring } from "../signing/keyring.ts";
import { Roster, type RosterParts } from "./roster.ts";

/** Few enough for every client's limit on a request's size. */
const KEYS_PER_REQUEST = 1000;

export interface EnrolmentParts extends RosterParts {
  readonly keyring: Keyring;
  readonly settings: SettingsSource;
}

export class Enrolment {
  /** Of all keys that are held and have a validator, whether or not they sign yet. */
  readonly indices = new Map<Hex, number>();
  private current: { readonly roster: Roster; readonly of: string };
  /** This and the next say what the last success covered, so that a change or a new epoch repeats it. */
  private lookedUp = "";
  private prepared = "";
  private lookingUp: Promise<void> | undefined;

  constructor(private readonly parts: EnrolmentParts) {
    this.current = { roster: new Roster(parts), of: "" };
  }

  get roster(): Roster {
    const { keyring } = this.parts;
    const of = `${keyring.revision} ${this.indices.size}`;
    if (this.current.of === of) return this.current.roster;
    const signing = new Map([...this.indices].filter(([key]) => keyring.stateOf(key) === "signing"));
    const { roster } = this.current;
    const isSame =
      signing.size === roster.indexByKey.size && [...signing.keys()].every((key) => roster.indexByKey.has(key));
    this.current = { roster: isSame ? roster : new Roster(this.parts, signing), of };
    return this.current.roster;
  }

  /** Asks at once for new keys, and once an epoch for those whose deposit is still to come. */
  lookUp(epoch: number, signal: AbortSignal): Promise<void> {
    this.lookingUp ??= this.findIndices(epoch, signal).finally(() => {
      this.lookingUp = undefined;
    });
    return this.lookingUp;
  }

  /** Nodes forget a fee recipient after a few epochs, or when they restart. */
  async prepareProposers(epoch: number, signal: AbortSignal): Promise<void> {
    const { nodes, settings } = this.parts;
    const covered = `${epoch} ${this.lookedUp} ${settings.revision} ${nodes.revision}`;
    if (this.prepared === covered) return;
    const preparations = [...this.indices].flatMap(([key, validatorIndex]) => {
      const { feeRecipient } = settings.of(key);
      return feeRecipient === undefined ? [] : [{ validatorIndex, feeRecipient }];
    });
    for (const body of batchesOf(preparations, KEYS_PER_REQUEST)) {
      await nodes.publish("subscriptions", (api) => api.prepareBeaconProposer({ body }, signal), signal);
    }
    this.prepared = covered;
  }

  private async findIndices(epoch: number, signal: AbortSignal): Promise<void> {
    const { keyring, nodes } = this.parts;
    const covered = `${epoch} ${keyring.revision}`;
    if (this.lookedUp === covered) return;
    for (const key of this.indices.keys()) if (!keyring.held.has(key)) this.indices.delete(key);
    const missing = [...keyring.held.keys()].filter((key) => !this.indices.has(key));
    for (const keys of batchesOf(missing, KEYS_PER_REQUEST)) {
      const body = { ids: keys.map((key) => fromHex(key)) };
      const { data } = await nodes.ask((api) => api.postStateValidators({ stateId: "head", body }, signal), signal);
      for (const { validator, index } of data) {
        const key = toHex(validator.pubkey);
        if (keyring.held.has(key)) this.indices.set(key, index);
      }
    }
    this.lookedUp = covered;
    // The same number of keys may be other keys.
    this.current = { ...this.current, of: "" };
  }
}
