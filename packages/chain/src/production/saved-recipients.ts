// A validator client may name its fee recipients only once an epoch, and a proposal just after a restart needs them.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import type { SlotClock } from "@cresset/spec";
import type { ChainStore } from "@cresset/storage";
import { EPOCHS_KEPT, type FeeRecipients } from "./fee-recipients.ts";

const FILE_NAME = "fee-recipients";

interface Saved {
  readonly epoch: number;
  readonly recipients: [validator: number, address: Hex][];
}

export async function restoreRecipients(recipients: FeeRecipients, clock: SlotClock, store: ChainStore): Promise<void> {
  const saved = await store.derived.readJson<Saved>(FILE_NAME);
  if (saved === undefined || saved.epoch + EPOCHS_KEPT < clock.currentEpoch) return;
  for (const [validator, address] of saved.recipients) recipients.register(validator, fromHex(address));
}

export async function saveRecipients(recipients: FeeRecipients, clock: SlotClock, store: ChainStore): Promise<void> {
  if (recipients.isEmpty) return;
  const saved: Saved = {
    epoch: clock.currentEpoch,
    recipients: recipients.all.map(([validator, address]) => [validator, toHex(address)]),
  };
  await store.derived.writeJson(FILE_NAME, saved);
}
