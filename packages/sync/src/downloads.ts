// Requests for blocks and payloads, with their answers checked against what was asked.
import { fromHex, type Hex, toHex } from "@cresset/crypto";
import type { Answer, PeerId, ProtocolName, ResponseOf } from "@cresset/p2p";
import { blockRootOf, narrow, type SignedBlock, type SignedEnvelope, type Spec } from "@cresset/spec";
import type { SyncNetwork } from "./ports.ts";

export interface BatchEntry {
  readonly slot: number;
  readonly root: Hex;
  readonly block: SignedBlock;
  /** Absent before Gloas, and where the payload was withheld or left out of the answer. */
  readonly envelope?: SignedEnvelope;
}

/** Blocks that each build on the one before. */
export type Batch = readonly BatchEntry[];

/** Each method gives `undefined` if the peer failed, and has by then reported any fault. */
export class Downloads {
  constructor(
    private readonly spec: Spec,
    private readonly network: SyncNetwork,
    private readonly onFailure: (peer: PeerId, cause: string) => void,
  ) {}

  async batch(peer: PeerId, start: number, count: number): Promise<Batch | undefined> {
    const request = { startSlot: BigInt(start), count: BigInt(count), step: 1n };
    const blocks = this.valuesOf(peer, await this.network.request(peer, "blocksByRange", request));
    if (blocks === undefined) return undefined;
    const entries: BatchEntry[] = [];
    for (const block of blocks) {
      const previous = entries.at(-1);
      const slot = narrow(block.message.slot);
      if (slot <= (previous?.slot ?? start - 1) || slot >= start + count) return this.blame(peer, "range_wrong_slot");
      if (previous !== undefined && toHex(block.message.parentRoot) !== previous.root) {
        return this.blame(peer, "range_not_a_chain");
      }
      entries.push({ slot, root: this.rootOf(block), block });
    }
    return this.withEnvelopes(peer, entries);
  }

  async block(peer: PeerId, root: Hex): Promise<SignedBlock | undefined> {
    const block = this.valuesOf(peer, await this.network.request(peer, "blocksByRoot", [fromHex(root)]))?.at(0);
    return block === undefined || this.rootOf(block) === root ? block : this.blame(peer, "lookup_wrong_block");
  }

  async envelope(peer: PeerId, root: Hex): Promise<SignedEnvelope | undefined> {
    const envelope = this.valuesOf(peer, await this.network.request(peer, "envelopesByRoot", [fromHex(root)]))?.at(0);
    if (envelope === undefined || toHex(envelope.message.beaconBlockRoot) === root) return envelope;
    return this.blame(peer, "lookup_wrong_payload");
  }

  private async withEnvelopes(peer: PeerId, entries: Batch): Promise<Batch | undefined> {
    const slots = entries.map(({ slot }) => slot).filter((slot) => this.spec.traitsAt(slot).hasSeparatePayload);
    if (slots.length === 0) return entries;
    const request = { startSlot: BigInt(slots[0]), count: BigInt(slots[slots.length - 1] + 1 - slots[0]) };
    const envelopes = this.valuesOf(peer, await this.network.request(peer, "envelopesByRange", request));
    if (envelopes === undefined) return undefined;
    // One that matches no block is no fault: the peer's head may have changed between the two requests.
    const byRoot = new Map(envelopes.map((envelope) => [toHex(envelope.message.beaconBlockRoot), envelope]));
    return entries.map((entry) => ({ ...entry, envelope: byRoot.get(entry.root) }));
  }

  private rootOf(block: SignedBlock): Hex {
    return toHex(blockRootOf(this.spec, block.message));
  }

  private valuesOf<Name extends ProtocolName>(peer: PeerId, answer: Answer<Name>): ResponseOf<Name>[] | undefined {
    if ("values" in answer) return answer.values;
    this.onFailure(peer, `${answer.failure}: ${answer.detail}`);
    return undefined;
  }

  private blame(peer: PeerId, rule: string): undefined {
    this.network.reportFault(peer, rule, "major");
    this.onFailure(peer, rule);
    return undefined;
  }
}
