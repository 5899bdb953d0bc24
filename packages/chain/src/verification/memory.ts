import { type Hex, toHex } from "@cresset/crypto";
import { blockRootOf, RecentMap, type SlotClock, type Spec, type Value } from "@cresset/spec";

/** Each holds many epochs of honest traffic, and under a megabyte. */
const CAPACITY = 4096;
/** An engine can be wrong, and be replaced while we run. */
const SLOTS_TO_TRUST_THE_ENGINE = 32;

/** As with an engine's verdict, peers may see it otherwise in good faith. It never lapses. */
const BAN: FaultRecord = { fault: "execution", isPayloadJudged: true, slot: Number.POSITIVE_INFINITY };

/** What verification remembers from one message to the next. None of it outlasts a restart. */
export class VerificationMemory {
  /** The first block with a valid signature, by slot and proposer. */
  readonly proposals = new RecentMap<string, Hex>(CAPACITY);
  /** Correctly signed envelopes, by block and builder. */
  readonly envelopes = new RecentMap<string, true>(CAPACITY);
  /** Milliseconds into its block's slot at which a correctly signed envelope was first seen. */
  readonly payloadArrivals = new RecentMap<Hex, number>(CAPACITY);
  /** The same for a block. */
  readonly blockArrivals = new RecentMap<Hex, number>(CAPACITY);
  private readonly faults = new RecentMap<Hex, FaultRecord>(CAPACITY);
  private readonly shutOut = new RecentMap<Hex, true>(CAPACITY);

  /** Apart from `faults`, since anyone can make up a child. */
  private readonly inherited = new RecentMap<Hex, FaultRecord>(CAPACITY);

  constructor(
    private readonly clock: SlotClock,
    readonly banned: ReadonlySet<Hex> = new Set(),
  ) {}

  markInvalid(root: Hex, fault: Fault, isPayloadJudged: boolean = fault === "execution"): void {
    this.faults.set(root, { fault, isPayloadJudged, slot: this.clock.currentSlot });
  }

  /** A chain that grows on a refused payload is then known block by block, and is not fetched back to its start. */
  inheritFault(root: Hex, parentRoot: Hex): void {
    const record = this.recordOf(parentRoot);
    if (record?.fault === "execution") this.inherited.set(root, record);
  }

  /** For when the engine has been replaced. */
  forgetEngineVerdicts(): void {
    for (const records of [this.faults, this.inherited]) {
      for (const [root, record] of records) if (record.fault === "execution" && record !== BAN) records.delete(root);
    }
  }

  /** Whether the engine gave its verdict on the payload of an invalid block. */
  isPayloadJudged(root: Hex): boolean {
    return this.faults.get(root)?.isPayloadJudged ?? false;
  }

  markConflictWithFinality(root: Hex): void {
    this.shutOut.set(root, true);
  }

  /** For a block that we refused: it may be valid, but not in a chain with our finalized checkpoint. */
  conflictsWithFinality(root: Hex): boolean {
    return this.shutOut.has(root);
  }

  faultOf(root: Hex): Fault | undefined {
    return this.recordOf(root)?.fault;
  }

  private recordOf(root: Hex): FaultRecord | undefined {
    if (this.banned.has(root)) return BAN;
    const stands = (record: FaultRecord | undefined): boolean =>
      record !== undefined &&
      (record.fault === "consensus" || this.clock.currentSlot < record.slot + SLOTS_TO_TRUST_THE_ENGINE);
    return [this.faults.get(root), this.inherited.get(root)].find(stands);
  }
}

export type Fault = "consensus" | "execution";

interface FaultRecord {
  readonly fault: Fault;
  readonly isPayloadJudged: boolean;
  readonly slot: number;
}

export function proposalKey({ slot, proposerIndex }: { slot: bigint; proposerIndex: bigint }): string {
  return `${slot}:${proposerIndex}`;
}

export function envelopeKey({ beaconBlockRoot, builderIndex }: Value<"ExecutionPayloadEnvelope">): string {
  return `${toHex(beaconBlockRoot)}:${builderIndex}`;
}

export function isEquivocation(spec: Spec, memory: VerificationMemory, block: Value<"BeaconBlock">): boolean {
  const first = memory.proposals.get(proposalKey(block));
  return first !== undefined && first !== toHex(blockRootOf(spec, block));
}
