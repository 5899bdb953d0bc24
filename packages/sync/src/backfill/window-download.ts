// All that one peer has of a window of old slots. Unlike range sync, backfill can use nothing without the newest block,
// so an answer that stops short is followed up.
import type { Answer, PeerId } from "@cresset/p2p";
import { narrow, type SignedBlock, type SignedEnvelope, type Spec } from "@cresset/spec";
import type { SyncNetwork } from "../ports.ts";
import type { Slots } from "./block-backfill.ts";

export interface OldBatch {
  /** Ascending, as are the envelopes. */
  readonly blocks: readonly SignedBlock[];
  readonly envelopes: readonly SignedEnvelope[];
}

/** Of blocks, and again of payloads: 4 MiB a slot, where mainnet has about 0.2. */
const MAX_WINDOW_BYTES = 128 * 1024 * 1024;

type Failure = Exclude<Answer<"blocksByRange">, { values: unknown }>;

interface Kind<Item> {
  ask(range: { startSlot: bigint; count: bigint }): Promise<{ values: Item[] } | Failure>;
  slotOf(item: Item): number;
  sizeOf(item: Item): number;
}

export class WindowDownload {
  constructor(
    private readonly spec: Spec,
    private readonly network: Pick<SyncNetwork, "request" | "reportFault">,
    private readonly peer: PeerId,
  ) {}

  /** Throws if the peer fails, having blamed it if it deserves that. */
  async run(window: Slots): Promise<OldBatch> {
    const { spec, network, peer } = this;
    const blocks = await this.all<SignedBlock>(window, {
      ask: (range) => network.request(peer, "blocksByRange", { ...range, step: 1n }),
      slotOf: ({ message }) => narrow(message.slot),
      sizeOf: (block) => this.sizeOf(block),
    });
    const slots = blocks.map(({ message }) => narrow(message.slot));
    const start = slots.find((slot) => spec.traitsAt(slot).hasSeparatePayload);
    if (start === undefined) return { blocks, envelopes: [] };
    const envelopes = await this.all<SignedEnvelope>(
      { start, end: slots[slots.length - 1] + 1 },
      {
        ask: (range) => network.request(peer, "envelopesByRange", range),
        slotOf: ({ message }) => narrow(message.payload.slotNumber),
        sizeOf: (envelope) => spec.types.gloas.SignedExecutionPayloadEnvelope.value_serializedSize(envelope),
      },
    );
    return { blocks, envelopes };
  }

  private sizeOf(block: SignedBlock): number {
    const type = this.spec.typeOf(this.spec.forkAtSlot(block.message.slot), "SignedBeaconBlock");
    return type.value_serializedSize(block);
  }

  private async all<Item>({ start, end }: Slots, kind: Kind<Item>): Promise<Item[]> {
    const items: Item[] = [];
    let size = 0;
    for (let next = start; next < end; ) {
      const answer = await kind.ask({ startSlot: BigInt(next), count: BigInt(end - next) });
      if ("failure" in answer) throw new Error(`${answer.failure}: ${answer.detail}`);
      if (answer.values.length === 0) break;
      for (const item of answer.values) {
        const slot = kind.slotOf(item);
        if (slot < next || slot >= end) {
          this.network.reportFault(this.peer, "range_wrong_slot", "major");
          throw new Error(`slot ${slot} is out of place`);
        }
        size += kind.sizeOf(item);
        if (size > MAX_WINDOW_BYTES) throw new Error(`it is larger than ${MAX_WINDOW_BYTES} bytes`);
        items.push(item);
        next = slot + 1;
      }
    }
    return items;
  }
}
