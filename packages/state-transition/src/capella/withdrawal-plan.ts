import type { Value } from "@cresset/spec";
import { uint64 } from "../errors.ts";

/** The next payload's withdrawals, as each source adds to them, and how far each queue or sweep was read. */
export class WithdrawalPlan {
  readonly withdrawals: Value<"Withdrawal">[] = [];
  partialWithdrawalsRead = 0;
  builderWithdrawalsRead = 0;
  buildersSwept = 0;

  constructor(public nextIndex: bigint) {}

  add(validatorIndex: bigint, address: Uint8Array, amount: bigint): void {
    this.withdrawals.push({ index: this.nextIndex, validatorIndex, address, amount });
    this.nextIndex = uint64(this.nextIndex + 1n);
  }

  withdrawnFrom(validatorIndex: bigint): bigint {
    return this.withdrawals.reduce(
      (total, each) => (each.validatorIndex === validatorIndex ? total + each.amount : total),
      0n,
    );
  }
}
