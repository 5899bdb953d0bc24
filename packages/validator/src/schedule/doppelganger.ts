// A new key stays silent for two whole epochs. If its validator is seen meanwhile, something else signs for it.
import type { Hex } from "@cresset/crypto";
import type { Logger } from "pino";
import { batchesOf } from "../batches.ts";
import type { SlotContext } from "../duties/slot-context.ts";
import { WrongAnswer } from "../nodes/node-link.ts";
import type { HeldKey, Keyring } from "../signing/keyring.ts";

const WATCHED_EPOCHS = 2;
const INDICES_PER_REQUEST = 10_000;

export class DoppelgangerWatch {
  /** The epoch in which a key came, which may hold its own last messages. */
  private readonly firstEpochs = new WeakMap<HeldKey, number>();

  constructor(
    private readonly keyring: Keyring,
    private readonly logger: Logger,
  ) {}

  /** Before genesis nothing else can have signed, and a network whose validators all waited would not start. */
  clearAll(): void {
    for (const key of this.keyring.keysIn("watched")) this.keyring.settle(key, "clear");
  }

  /** Call it late in each slot. A key is cleared only on the word of a node, so a failure prolongs the watch. */
  async check(context: SlotContext, indices: ReadonlyMap<Hex, number>): Promise<void> {
    const { spec, slot, epoch } = context;
    const watched = this.keyring.keysIn("watched").flatMap((name) => {
      const [key, index] = [this.keyring.held.get(name), indices.get(name)];
      if (key === undefined || index === undefined) return [];
      const since = Math.min(epoch, this.firstEpochs.get(key) ?? epoch);
      return [{ name, key, index, since, isNew: !this.firstEpochs.has(key) }];
    });
    for (const { key, since } of watched) this.firstEpochs.set(key, since);
    const added = watched.filter(({ isNew }) => isNew).length;
    if (added > 0) {
      this.logger.info({ keys: added, signingFromEpoch: epoch + WATCHED_EPOCHS + 1 }, "Watching for doppelgangers");
    }

    for (const asked of [epoch - 1, epoch]) {
      const suspects = watched.filter(({ since }) => since < asked);
      const live = await this.liveAmong(
        context,
        asked,
        suspects.map(({ index }) => BigInt(index)),
      );
      const seen = suspects.filter(
        ({ name, index }) => live.has(BigInt(index)) && this.keyring.stateOf(name) === "watched",
      );
      for (const { name } of seen) this.keyring.settle(name, "doppelganger");
      if (seen.length === 0) continue;
      const fields = { epoch: asked, count: seen.length, validators: seen.slice(0, 32).map(({ index }) => index) };
      this.logger.error(
        fields,
        "Doppelganger found: these keys sign elsewhere, and will not here. Stop the other client, then restart",
      );
    }
    // A node that is syncing has not listened, so its silence says nothing.
    const hasListener = context.nodes.all.some(({ health }) => ["synced", "behind", "slow"].includes(health));
    if (spec.epochAt(slot + 1) === epoch || !hasListener) return;
    for (const { name, key, since } of watched) {
      if (epoch - since >= WATCHED_EPOCHS && this.keyring.held.get(name) === key) this.keyring.settle(name, "clear");
    }
  }

  /** One node's sighting is enough. It throws unless some node has answered for every index. */
  private async liveAmong(
    { nodes, signal }: SlotContext,
    epoch: number,
    indices: readonly bigint[],
  ): Promise<Set<bigint>> {
    const live = new Set<bigint>();
    for (const body of batchesOf(indices, INDICES_PER_REQUEST)) {
      const answers = await nodes.askAll(async (api) => {
        const data = [...(await api.getLiveness({ epoch, body }, signal)).data];
        const answered = new Set(data.map(({ index }) => index));
        if (body.some((index) => !answered.has(index)))
          throw new WrongAnswer("The node left validators out of its answer on liveness");
        return data;
      }, signal);
      for (const { index, isLive } of answers.flat()) if (isLive) live.add(index);
    }
    return live;
  }
}
