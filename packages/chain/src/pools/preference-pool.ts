import { type Hex, toHex } from "@cresset/crypto";
import { narrow, type Value } from "@cresset/spec";
import { ByPeriod } from "./by-period.ts";

type Signed = Value<"SignedProposerPreferences">;

/** Verified proposer preferences. A slot of the lookahead has one for each branch in fork choice, which is the bound. */
export class PreferencePool {
  private readonly slots = new ByPeriod(() => new Map<Hex, Signed>());

  get(slot: number, dependentRoot: Hex): Signed | undefined {
    return this.slots.get(slot)?.get(dependentRoot);
  }

  all(): Signed[] {
    return this.slots.entries().flatMap(([, branches]) => [...branches.values()]);
  }

  add(signed: Signed): void {
    this.slots.obtain(narrow(signed.message.proposalSlot)).set(toHex(signed.message.dependentRoot), signed);
  }

  dropBefore(slot: number): void {
    this.slots.dropBefore(slot);
  }
}
