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
import type { SlotClock } from "@cresset/spec";
import { batchesOf } from "../batches.ts";
import type { ChainWatch } from "../nodes/chain-watch.ts";
import type { NodeSet, Request } from "../nodes/node-set.ts";
import { orElseRoute } from "../nodes/older-routes.ts";
import { poll, type Question } from "../nodes/quorum.ts";
import { DutyCache, type EpochDuties } from "./duty-cache.ts";

type Identified = Pick<SlotDuty, "pubkey" | "validatorIndex">;
type DutyAnswer<Duty> = { readonly data: Iterable<Duty>; readonly dependentRoot?: Uint8Array };

export interface RosterParts {
  readonly slotClock: SlotClock;
  readonly nodes: NodeSet;
  readonly watch: ChainWatch;
}

/** A fixed set of our validators and their duties. When the set changes, a new roster takes over. */
export class Roster {
  readonly attester: DutyCache<AttesterDuty>;
  readonly proposer: DutyCache<SlotDuty>;
  readonly payload: DutyCache<SlotDuty>;
  readonly sync: DutyCache<SyncDuty>;

  constructor(
    private readonly parts: RosterParts,
    readonly indexByKey: ReadonlyMap<Hex, number> = new Map(),
  ) {
    const batches = batchesOf([...indexByKey.values()], LIMITS.validatorIds);
    const cache = <Duty extends Identified>(
      kind: DutyKind | "sync",
      ask: (
        api: BeaconClient,
        request: { epoch: number; body: number[] },
        signal: AbortSignal,
      ) => Promise<DutyAnswer<Duty>>,
    ): DutyCache<Duty> =>
      new DutyCache(parts.slotClock.spec, parts.watch, async (epoch, signal) => {
        if (batches.length === 0) return { duties: [] };
        // The answer for proposers names every validator's duties, whoever asks.
        const bodies = kind === "proposer" ? batches.slice(0, 1) : batches;
        const request: Request<EpochDuties<Duty>> = async (api) =>
          this.ourDuties(kind, epoch, await Promise.all(bodies.map((body) => ask(api, { epoch, body }, signal))));
        const isPolled = parts.nodes.quorum > 1 && kind !== "sync";
        return isPolled ? this.ofMostNodes(request, signal) : parts.nodes.ask(request, signal);
      });
    this.attester = cache("attester", (api, request, signal) => api.getAttesterDuties(request, signal));
    this.proposer = cache("proposer", (api, { epoch }, signal) =>
      orElseRoute(api.getProposerDutiesV2({ epoch }, signal), () => api.getProposerDuties({ epoch }, signal)),
    );
    this.payload = cache("payload", (api, request, signal) => api.getPtcDuties(request, signal));
    this.sync = cache("sync", (api, request, signal) => api.getSyncCommitteeDuties(request, signal));
  }

  /** A node on a wrong chain has other committees. Duties cannot be slashed, so without agreement the best node's do. */
  private async ofMostNodes<Duty>(
    request: Request<EpochDuties<Duty>>,
    signal: AbortSignal,
  ): Promise<EpochDuties<Duty>> {
    const { nodes, slotClock } = this.parts;
    const question: Question<EpochDuties<Duty>> = {
      request,
      opinionOf: ({ dependsOn }) => (dependsOn === undefined ? "" : toHex(dependsOn.root)),
      giveUpAt: slotClock.clock.now() + 2 * nodes.patienceMs,
      repeats: false,
      onStand(node, dissent) {
        // Agreement on so old a block does not clear a node. Only a vote does.
        node.isOutvoted ||= dissent !== undefined;
      },
    };
    const { agreed, answers } = await poll(nodes, slotClock.clock, question, signal);
    return (agreed.at(0) ?? answers.at(0))?.value ?? nodes.ask(request, signal);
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
    return { duties, dependsOn: { epoch: decidingEpoch(this.parts.slotClock.spec, kind, epoch), root } };
  }
}
