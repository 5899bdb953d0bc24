import { bytesEqual } from "@cresset/crypto";
import type { Spec } from "@cresset/spec";
import type { ChainWatch, Head } from "../nodes/chain-watch.ts";

export interface EpochDuties<Duty> {
  readonly duties: readonly Duty[];
  /** The last block before `epoch` decided these duties. Without this, no re-org changes them. */
  readonly dependsOn?: { readonly epoch: number; readonly root: Uint8Array };
}

/** Whether `head` is on the chain that the duties were read from. Without a head there is no telling. */
export function dutiesHold(spec: Spec, { dependsOn }: EpochDuties<unknown>, head: Head | undefined): boolean {
  if (dependsOn === undefined) return true;
  if (head === undefined) return false;
  const epochsAhead = dependsOn.epoch - spec.epochAt(head.slot);
  if (epochsAhead > 0) return bytesEqual(dependsOn.root, head.block);
  if (epochsAhead === 0) return bytesEqual(dependsOn.root, head.nextEpochDependentRoot);
  return epochsAhead === -1 && bytesEqual(dependsOn.root, head.currentEpochDependentRoot);
}

/** One kind of duty by epoch. Duties are checked against the head each time they are used, so no event can be missed. */
export class DutyCache<Duty> {
  private readonly byEpoch = new Map<number, EpochDuties<Duty>>();

  constructor(
    private readonly spec: Spec,
    private readonly watch: ChainWatch,
    private readonly fetch: (epoch: number, signal: AbortSignal) => Promise<EpochDuties<Duty>>,
  ) {}

  async get(epoch: number, signal: AbortSignal): Promise<readonly Duty[]> {
    return (await this.withRoot(epoch, signal)).duties;
  }

  async withRoot(epoch: number, signal: AbortSignal): Promise<EpochDuties<Duty>> {
    const known = this.byEpoch.get(epoch);
    if (known !== undefined && this.holds(known)) return known;
    try {
      const fetched = await this.fetch(epoch, signal);
      this.byEpoch.set(epoch, fetched);
      for (const held of this.byEpoch.keys()) if (Math.abs(held - epoch) > 1) this.byEpoch.delete(held);
      return fetched;
    } catch (error) {
      // Re-orgs that change duties are rarer than nodes that fail.
      if (known === undefined || signal.aborted) throw error;
      return known;
    }
  }

  private holds(known: EpochDuties<Duty>): boolean {
    return known.dependsOn === undefined || this.watch.shows(({ head }) => dutiesHold(this.spec, known, head));
  }
}
