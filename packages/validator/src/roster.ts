import {
  type AttesterDuty,
  type BeaconClient,
  type DutyKind,
  decidingEpoch,
  LIMITS,
  type SlotDuty,
  type SyncDuty,
} from "@cresset/api";
import { type Hex, toHex } from "@cresset/crypto";
import type { Spec } from "@cresset/spec";
import { batchesOf } from "./batches.ts";
import type { Head } from "./chain-watch.ts";
import { DutyCache, type EpochDuties } from "./duty-cache.ts";

type Identified = Pick<SlotDuty, "pubkey" | "validatorIndex">;
type DutyAnswer<Duty> = { readonly data: Iterable<Duty>; readonly dependentRoot?: Uint8Array };

/** A fixed set of our validators and their duties. When another key gets an index, a new roster takes over. */
export class Roster {
  readonly attester: DutyCache<AttesterDuty>;
  readonly proposer: DutyCache<SlotDuty>;
  readonly payload: DutyCache<SlotDuty>;
  readonly sync: DutyCache<SyncDuty>;

  constructor(
    private readonly spec: Spec,
    private readonly api: BeaconClient,
    private readonly currentHead: () => Head | undefined,
    readonly indexByKey: ReadonlyMap<Hex, number> = new Map(),
  ) {
    const batches = batchesOf([...indexByKey.values()], LIMITS.validatorIds);
    const cache = <Duty extends Identified>(
      kind: DutyKind | "sync",
      ask: (request: { epoch: number; body: number[] }, signal: AbortSignal) => Promise<DutyAnswer<Duty>>,
    ): DutyCache<Duty> =>
      new DutyCache(spec, currentHead, async (epoch, signal) => {
        // The answer for proposers names every validator's duties, whoever asks.
        const bodies = kind === "proposer" ? batches.slice(0, 1) : batches;
        return this.ourDuties(kind, epoch, await Promise.all(bodies.map((body) => ask({ epoch, body }, signal))));
      });
    this.attester = cache("attester", api.getAttesterDuties);
    this.proposer = cache("proposer", ({ epoch }, signal) => api.getProposerDutiesV2({ epoch }, signal));
    this.payload = cache("payload", api.getPtcDuties);
    this.sync = cache("sync", api.getSyncCommitteeDuties);
  }

  /** Asks the node for the indices of keys that have none yet. Gives this very roster if it knows of no more. */
  async including(publicKeys: readonly Uint8Array[], signal: AbortSignal): Promise<Roster> {
    const missing = publicKeys.filter((key) => !this.indexByKey.has(toHex(key)));
    const wanted = new Set(missing.map(toHex));
    const found: [Hex, number][] = [];
    for (const ids of batchesOf(missing, LIMITS.validatorIds)) {
      const { data } = await this.api.postStateValidators({ stateId: "head", body: { ids } }, signal);
      for (const { validator, index } of data) {
        const key = toHex(validator.pubkey);
        if (wanted.has(key)) found.push([key, index]);
      }
    }
    if (found.length === 0) return this;
    return new Roster(this.spec, this.api, this.currentHead, new Map([...this.indexByKey, ...found]));
  }

  private ourDuties<Duty extends Identified>(
    kind: DutyKind | "sync",
    epoch: number,
    answers: readonly DutyAnswer<Duty>[],
  ): EpochDuties<Duty> {
    const all = answers.flatMap((answer) => [...answer.data]);
    const duties = all.filter((duty) => this.indexByKey.get(toHex(duty.pubkey)) === duty.validatorIndex);
    const root = answers.at(0)?.dependentRoot;
    if (kind === "sync" || root === undefined) return { duties };
    return { duties, dependsOn: { epoch: decidingEpoch(this.spec, kind, epoch), root } };
  }
}
