// Catching up by slot ranges. It has no sockets and no clock: events in, actions out.
//
// Peers whose head we lack take turns to lead, and the others help to download the lead's chain. Each lead has its own
// cursor, so what one peer claims (that slots are empty, say) never makes us skip them with another. A run starts just
// past our head; if that is a dead branch, it steps back until the blocks link.
import type { PeerId } from "@cresset/p2p";
import type { PeerChoice } from "./peer-choice.ts";
import { type ChainView, type PeerHead, type Source, Sources } from "./range-sources.ts";
import { type BatchOutcome, type RangeAction, Turn, type TurnContext } from "./range-turn.ts";

export type RangeEvent<Batch> =
  | { readonly kind: "tick" }
  | { readonly kind: "status"; readonly peer: PeerId; readonly head: PeerHead }
  | { readonly kind: "gone"; readonly peer: PeerId }
  /** `lastSlot` is absent if no block came. */
  | { readonly kind: "downloaded"; readonly id: number; readonly batch: Batch; readonly lastSlot?: number }
  | { readonly kind: "downloadFailed"; readonly id: number }
  | { readonly kind: "imported"; readonly id: number; readonly outcome: BatchOutcome };

export class RangeSync<Batch> {
  private readonly sources: Sources;
  private readonly context: TurnContext;
  private readonly downloads = new Map<number, Source>();
  private turn: Turn<Batch> | undefined;
  private nextId = 0;

  constructor(chain: ChainView, choice: PeerChoice, spanSlots: (start: number) => number) {
    this.sources = new Sources(chain, choice);
    this.context = { sources: this.sources, spanSlots, beginDownload: (source) => this.beginDownload(source) };
  }

  /** The highest head that we lack and may hope to get. */
  get targetSlot(): number | undefined {
    return this.sources.targetSlot;
  }

  handle(event: RangeEvent<Batch>, now: number): RangeAction<Batch>[] {
    return [...this.apply(event, now), ...this.advance(now)];
  }

  private apply(event: RangeEvent<Batch>, now: number): RangeAction<Batch>[] {
    const { turn } = this;
    switch (event.kind) {
      case "tick":
        return [];
      case "status":
        this.sources.update(event.peer, event.head);
        return [];
      case "gone":
        this.sources.remove(event.peer);
        if (turn?.lead.peer === event.peer) turn.fail(now);
        return [];
      case "downloaded":
        this.endDownload(event.id);
        turn?.downloaded(event.id, event.batch, event.lastSlot);
        return [];
      case "downloadFailed":
        this.endDownload(event.id);
        turn?.downloadFailed(event.id, now);
        return [];
      case "imported":
        return turn?.imported(event.id, event.outcome, now) ?? [];
    }
  }

  private advance(now: number): RangeAction<Batch>[] {
    const lead = this.turn === undefined ? this.sources.chooseLead(now) : undefined;
    if (lead !== undefined) this.turn = new Turn(this.context, lead, now);
    const { turn } = this;
    if (turn === undefined) return [];
    const actions = turn.advance(now);
    if (!turn.isOver(now)) return actions;
    this.turn = undefined;
    return [...actions, ...turn.end(now), ...this.advance(now)];
  }

  private beginDownload(source: Source): number {
    source.load++;
    this.downloads.set(this.nextId, source);
    return this.nextId++;
  }

  private endDownload(id: number): void {
    const source = this.downloads.get(id);
    if (source !== undefined) source.load--;
    this.downloads.delete(id);
  }
}
