// What the slasher has yet to look at. Taking something in costs a copy of a few hundred bytes and no more, since it
// happens within the turns of imports and gossip.
import type { Chain, ChainEventMap, Pools } from "@cresset/chain";
import { type Cancel, narrow, type Value } from "@cresset/spec";
import { committeeIndicesOf, shufflingAt } from "@cresset/state-transition";
import type { Ballot, SingleVote } from "./ballot.ts";
import type { SignedHeader } from "./header-history.ts";

/** Mainnet brings about 1,000 aggregates a slot, and 31,000 single votes to a node on every subnet. */
const CAPACITY = { aggregates: 16_384, singles: 131_072, headers: 4096, repeats: 256, unsignedHeaders: 32 } as const;
/** A sync brings blocks faster than slots pass. */
const HEADERS_TO_HURRY = 32;

/** The last two kinds have not been verified. */
export interface Batch {
  readonly aggregates: Ballot[];
  readonly singles: SingleVote[];
  readonly headers: SignedHeader[];
  readonly repeats: SingleVote[];
  readonly unsignedHeaders: SignedHeader[];
}

export interface InboxListener {
  onDropped(kind: keyof Batch): void;
  onCrowded(): void;
}

export class Inbox {
  private readonly waiting: Batch = { aggregates: [], singles: [], headers: [], repeats: [], unsignedHeaders: [] };
  private lastData: Value<"AttestationData"> | undefined;
  private lastSidecarRoot = "";
  private readonly cancels: Cancel[];

  constructor(
    private readonly chain: Chain,
    pools: Pools,
    private readonly listener: InboxListener,
  ) {
    const headerType = chain.spec.types.phase0.SignedBeaconBlockHeader;
    this.cancels = [
      pools.votes.on("aggregate", (vote) =>
        this.add("aggregates", {
          ...this.copyOf(vote),
          committees: [vote.committee],
          bits: vote.bits.uint8Array.slice(),
        }),
      ),
      pools.votes.on("single", (vote) =>
        this.add("singles", { ...this.copyOf(vote), validator: vote.committee[vote.seat] }),
      ),
      pools.votes.on("repeat", ({ validator, attestation }) =>
        this.add("repeats", { ...this.copyOf(attestation), validator }),
      ),
      chain.events.on("block", (event) => this.addVotesOf(event)),
      chain.events.on("header", ({ header, isSigned }) =>
        this.add(isSigned ? "headers" : "unsignedHeaders", headerType.clone(header)),
      ),
      chain.events.on("sidecar", ({ root, sidecar }) => {
        if (root === this.lastSidecarRoot || !("signedBlockHeader" in sidecar)) return;
        this.lastSidecarRoot = root;
        this.add("headers", headerType.clone(sidecar.signedBlockHeader));
      }),
    ];
  }

  get size(): number {
    return Object.values(this.waiting).reduce((total, { length }) => total + length, 0);
  }

  /** Single votes from `slot` on stay: an aggregate is about to bring most of them in a fraction of the space. */
  take(slot: number): Batch {
    const { aggregates, singles, headers, repeats, unsignedHeaders } = this.waiting;
    // A repeat is held against its validator's first vote, so that cannot wait.
    const repeaters = new Set(repeats.map(({ validator }) => validator));
    const all = singles.splice(0);
    const isDue = ({ validator, data }: SingleVote): boolean => narrow(data.slot) < slot || repeaters.has(validator);
    for (const vote of all) if (!isDue(vote)) singles.push(vote);
    return {
      aggregates: aggregates.splice(0),
      singles: all.filter(isDue),
      headers: headers.splice(0),
      repeats: repeats.splice(0),
      unsignedHeaders: unsignedHeaders.splice(0),
    };
  }

  close(): void {
    for (const cancel of this.cancels) cancel();
  }

  private add<Kind extends keyof Batch>(kind: Kind, item: Batch[Kind][number]): void {
    const list: Batch[Kind][number][] = this.waiting[kind];
    if (list.length >= CAPACITY[kind]) this.listener.onDropped(kind);
    else list.push(item);
    if (kind === "headers" && list.length >= HEADERS_TO_HURRY) this.listener.onCrowded();
  }

  /** Decoded fields are views of their whole message. Nearly all of a slot's votes have the same data. */
  private copyOf({ data, signature }: Pick<Ballot, "data" | "signature">): Pick<Ballot, "data" | "signature"> {
    const type = this.chain.spec.types.phase0.AttestationData;
    if (this.lastData === undefined || !type.equals(this.lastData, data)) this.lastData = type.clone(data);
    return { data: this.lastData, signature: new Uint8Array(signature) };
  }

  private addVotesOf({ block, state }: ChainEventMap["block"]): void {
    for (const attestation of block.message.body.attestations) {
      const { slot, target } = attestation.data;
      const shuffling = shufflingAt(state, narrow(target.epoch));
      const committees = committeeIndicesOf(attestation).map((index) => shuffling.committee(narrow(slot), index));
      this.add("aggregates", {
        ...this.copyOf(attestation),
        committees,
        bits: attestation.aggregationBits.uint8Array.slice(),
      });
    }
  }
}
