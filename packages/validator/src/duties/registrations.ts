// Before Gloas, builders learn a proposer's fee recipient and gas limit from a signed registration.
import type { Registration, SignedRegistration } from "@cresset/api";
import { bytesEqual, fromHex, type Hex } from "@cresset/crypto";
import { isBlindedFork } from "@cresset/spec";
import { batchesOf } from "../batches.ts";
import type { Tally } from "../outcomes.ts";
import { gasLimitOf } from "../settings/key-settings.ts";
import type { SlotContext } from "./slot-context.ts";

const REGISTRATIONS_PER_REQUEST = 500;

interface Entry {
  /** It is sent again as it is, since a builder verifies only one that has changed. */
  readonly signed: SignedRegistration;
  /** The epoch and nodes that it was last sent for. */
  sentFor?: string;
}

export class Registrar {
  private readonly entries = new Map<Hex, Entry>();
  private isBusy = false;

  /** Sends each key's once an epoch and when it changes. Many keys may take several slots, and it goes on in the next. */
  async register(context: SlotContext): Promise<void> {
    if (this.isBusy || !isBlindedFork(context.fork)) return;
    this.isBusy = true;
    await context.perform("registration", (tally) => this.sendDue(context, tally));
    this.isBusy = false;
  }

  private async sendDue(context: SlotContext, tally: Tally): Promise<void> {
    const { spec, nodes, settings, slotClock, epoch, signal } = context;
    const { indexByKey } = await context.roster();
    for (const key of this.entries.keys()) if (!indexByKey.has(key)) this.entries.delete(key);
    const round = `${epoch} ${nodes.revision}`;
    const timestamp = BigInt(Math.floor(slotClock.clock.now() / 1000));
    const due = [...indexByKey.keys()].flatMap((key) => {
      const chosen = settings.of(key);
      const { feeRecipient } = chosen;
      if (!chosen.builder || feeRecipient === undefined) return [];
      const gasLimit = gasLimitOf(spec, chosen, epoch);
      const known = this.entries.get(key)?.signed.message;
      if (known?.gasLimit !== gasLimit || !bytesEqual(known.feeRecipient, feeRecipient)) this.entries.delete(key);
      return this.entries.get(key)?.sentFor === round
        ? []
        : [{ key, pubkey: fromHex(key), feeRecipient, gasLimit, timestamp }];
    });

    for (const batch of batchesOf(due, REGISTRATIONS_PER_REQUEST)) {
      if (signal.aborted) return;
      await this.signMissing(context, tally, batch);
      const entries = batch.flatMap(({ key }) => this.entries.get(key) ?? []);
      // A node without a builder refuses every time, and once an epoch is often enough to hear it.
      for (const entry of entries) entry.sentFor = round;
      await tally.publish(
        entries.map(({ signed }) => signed),
        (body) => nodes.publish("subscriptions", (api) => api.registerValidator({ body: [...body] }, signal), signal),
      );
    }
  }

  private async signMissing(
    { signer }: SlotContext,
    tally: Tally,
    batch: readonly (Registration & { key: Hex })[],
  ): Promise<void> {
    const missing = batch.filter(({ key }) => !this.entries.has(key));
    const results = await Promise.all(signer.signEach(missing, (message) => ({ kind: "registration", message })));
    for (const [at, signature] of results.entries()) {
      const { key, ...message } = missing[at];
      if (signature instanceof Error) tally.failures.push(signature.message);
      else this.entries.set(key, { signed: { message, signature } });
    }
  }
}
