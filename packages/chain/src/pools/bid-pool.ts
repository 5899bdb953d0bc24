import { type Hex, toHex } from "@cresset/crypto";
import { ignore, narrow, type Refusal, type Value } from "@cresset/spec";
import { ByPeriod } from "./by-period.ts";

type SignedBid = Value<"SignedExecutionPayloadBid">;

interface Auction {
  best: SignedBid;
  readonly builders: Map<bigint, SignedBid>;
}

function parentKey({ parentBlockRoot, parentBlockHash }: Value<"ExecutionPayloadBid">): string {
  return `${toHex(parentBlockRoot)}:${toHex(parentBlockHash)}`;
}

/** The verified bids for each slot and parent. Only bids on our head get in, one for each builder. */
export class BidPool {
  private readonly slots = new ByPeriod(() => new Map<string, Auction>());

  best(slot: number, parentRoot: Hex, parentHash: Hex): SignedBid | undefined {
    return this.slots.get(slot)?.get(`${parentRoot}:${parentHash}`)?.best;
  }

  /** The builder's highest for the slot, on any parent. */
  from(slot: number, builder: bigint): SignedBid | undefined {
    const bids = [...(this.slots.get(slot)?.values() ?? [])].flatMap(({ builders }) => builders.get(builder) ?? []);
    return bids.sort((left, right) => Number(right.message.value - left.message.value)).at(0);
  }

  /** Why the bids that we hold leave no room for `bid`, if they do. */
  objectionTo(bid: Value<"ExecutionPayloadBid">): Refusal | undefined {
    const auction = this.slots.get(narrow(bid.slot))?.get(parentKey(bid));
    if (auction === undefined) return undefined;
    if (auction.builders.has(bid.builderIndex)) return ignore("bid_already_seen");
    const { value } = auction.best.message;
    return bid.value > value ? undefined : ignore("bid_not_highest", `another offers ${value} Gwei`);
  }

  add(signed: SignedBid): void {
    const auctions = this.slots.obtain(narrow(signed.message.slot));
    const key = parentKey(signed.message);
    const builders = auctions.get(key)?.builders ?? new Map();
    auctions.set(key, { best: signed, builders: builders.set(signed.message.builderIndex, signed) });
  }

  dropBefore(slot: number): void {
    this.slots.dropBefore(slot);
  }
}
