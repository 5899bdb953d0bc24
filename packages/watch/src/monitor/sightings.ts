// What the node sees of watched validators' messages, and of their clients' requests, before any block holds them.
import type { Chain, Duty, DutyTrafficMap, Pools, Producer } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { EngineError } from "@cresset/execution";
import { type Cancel, narrow, syncSubcommitteeSize, type Value } from "@cresset/spec";
import type { Request, Sighting } from "./causes.ts";
import { syncMembersAt } from "./sync-members.ts";
import type { WatchList } from "./watch-list.ts";

interface SlotSightings {
  readonly requests: Partial<Record<Duty, Request>>;
  readonly strays: Set<Duty>;
  readonly messages: Map<string, Sighting>;
}

export class Sightings {
  private readonly slots = new Map<number, SlotSightings>();
  private readonly cancels: Cancel[];

  constructor(
    private readonly chain: Chain,
    pools: Pools,
    { traffic }: Producer,
    private readonly list: WatchList,
  ) {
    this.cancels = [
      pools.votes.on("single", ({ data, committee, seat }) => this.see("attestation", data, committee[seat])),
      pools.votes.on("aggregate", ({ data, newVoters }) => this.aggregate("attestation", data.slot, newVoters)),
      pools.events.on("sync_message", (message) => this.see("sync_message", message, narrow(message.validatorIndex))),
      pools.events.on("contribution", ({ message }) => this.contribute(message.contribution)),
      pools.events.on("payload_vote", ({ data, validatorIndex }) =>
        this.see("payload_vote", data, narrow(validatorIndex)),
      ),
      traffic.on("asked", (request) => this.ask(request)),
      traffic.on("published", ({ duty, slot, validator, peers }) => {
        const isNear = Math.abs(slot - chain.clock.currentSlot) <= chain.spec.startSlot(2);
        if (isNear && list.has(validator)) this.obtain(duty, slot, validator).peers ??= peers;
      }),
    ];
  }

  of(duty: Duty, slot: number, validator: number): { sighting: Sighting; request?: Request; hasStrayRequest: boolean } {
    const seen = this.slots.get(slot);
    return {
      sighting: seen?.messages.get(`${duty} ${validator}`) ?? {},
      request: seen?.requests[duty],
      hasStrayRequest: seen?.strays.has(duty) ?? false,
    };
  }

  dropBefore(first: number): void {
    for (const slot of this.slots.keys()) if (slot < first) this.slots.delete(slot);
  }

  close(): void {
    for (const cancel of this.cancels) cancel();
  }

  private at(slot: number): SlotSightings {
    const seen = this.slots.get(slot) ?? { requests: {}, strays: new Set(), messages: new Map() };
    this.slots.set(slot, seen);
    return seen;
  }

  private obtain(duty: Duty, slot: number, validator: number): Sighting {
    const { messages } = this.at(slot);
    const key = `${duty} ${validator}`;
    const sighting = messages.get(key) ?? {};
    messages.set(key, sighting);
    return sighting;
  }

  private see(duty: Duty, message: { slot: bigint; beaconBlockRoot: Uint8Array }, validator: number): void {
    if (!this.list.has(validator)) return;
    const slot = narrow(message.slot);
    const sighting = this.obtain(duty, slot, validator);
    sighting.seenAt ??= this.chain.clock.elapsedIn(slot);
    sighting.root ??= toHex(message.beaconBlockRoot);
  }

  private aggregate(duty: Duty, slot: bigint, validators: ArrayLike<number>): void {
    for (const validator of this.list.among(validators)) this.obtain(duty, narrow(slot), validator).isAggregated = true;
  }

  private contribute({ slot, subcommitteeIndex, aggregationBits }: Value<"SyncCommitteeContribution">): void {
    if (this.list.all.size === 0) return;
    const members = syncMembersAt(this.chain.head.state, narrow(slot) + 1);
    const first = narrow(subcommitteeIndex) * syncSubcommitteeSize(this.chain.spec);
    this.aggregate(
      "sync_message",
      slot,
      aggregationBits.getTrueBitIndexes().flatMap((seat) => members.at(first + seat) ?? []),
    );
  }

  private ask({ duty, slot, answer }: DutyTrafficMap["asked"]): void {
    const { clock, spec } = this.chain;
    const at = clock.elapsedIn(slot);
    if (at < -spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY || at > 2 * spec.config.SLOT_DURATION_MS) {
      this.at(clock.currentSlot).strays.add(duty);
      return;
    }
    const { requests } = this.at(slot);
    const request = requests[duty] ?? { at };
    requests[duty] = request;
    answer.then(
      () => {
        request.answeredAt ??= clock.elapsedIn(slot);
        request.failure = undefined;
      },
      (error) => {
        const isEngine = error instanceof Error && error.cause instanceof EngineError;
        if (request.answeredAt === undefined) request.failure = isEngine ? "engine" : "other";
      },
    );
  }
}
