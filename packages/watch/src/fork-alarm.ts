import { liveGauges } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import type { PeerInfo } from "@cresset/p2p";
import type { Cancel, SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import type { Registry } from "prom-client";

const MIN_PEERS = 3;

type Announcement = Pick<PeerInfo, "enr" | "nextFork">;

/** Warns, once an epoch, when most peers' records name a fork or a change of the blob limit that we do not know. */
export class ForkAlarm {
  /** It stays while we have hardly any peers, as happens once that epoch has come. */
  unknownEpoch: number | undefined;
  private warnedIn: number | undefined;
  readonly close: Cancel;

  constructor(
    private readonly slots: SlotClock,
    private readonly peers: () => readonly Announcement[],
    private readonly logger: Logger,
    registry: Registry,
  ) {
    liveGauges(registry)(
      "cresset_unknown_fork_epoch",
      "The epoch of a fork that most peers announce and this node does not know, or 0",
      () => this.unknownEpoch ?? 0,
    );
    this.close = slots.everySlot(() => this.review());
  }

  get complaint(): string | undefined {
    const { unknownEpoch: epoch, slots } = this;
    if (epoch === undefined) return undefined;
    const date = new Date(slots.startOf(slots.spec.startSlot(epoch)));
    const when = Number.isNaN(date.getTime())
      ? ""
      : `, on ${date.toISOString().slice(0, 16).replace("T", " at ")} UTC,`;
    return `Most peers announce a fork at epoch ${epoch}${when} that this node does not know`;
  }

  private isUnknown({ epoch, version }: NonNullable<Announcement["nextFork"]>): boolean {
    const { spec, currentEpoch } = this.slots;
    const isScheduled = [...spec.schedule, ...spec.config.BLOB_SCHEDULE].some((each) => each.epoch === epoch);
    return epoch >= currentEpoch && (!isScheduled || toHex(spec.forkVersionAt(epoch)) !== version);
  }

  private review(): void {
    const { currentEpoch } = this.slots;
    const withRecords = this.peers().filter(({ enr }) => enr !== undefined);
    const epochs = withRecords.flatMap(({ nextFork }) => (nextFork && this.isUnknown(nextFork) ? nextFork.epoch : []));
    const backers = (epoch: number): number => epochs.filter((each) => each === epoch).length;
    const majority = epochs.find((epoch) => backers(epoch) >= MIN_PEERS && 2 * backers(epoch) > withRecords.length);
    if (majority !== undefined || withRecords.length >= MIN_PEERS) this.unknownEpoch = majority;
    if (this.unknownEpoch === undefined || this.warnedIn === currentEpoch) return;
    this.warnedIn = currentEpoch;
    this.logger.warn(
      { epoch: this.unknownEpoch },
      `${this.complaint}. Upgrade Cresset, or give the new values with --network-config`,
    );
  }
}
