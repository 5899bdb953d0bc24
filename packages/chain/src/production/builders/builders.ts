import { type BuilderClient, type BuilderConfig, createBuilderClient, type SignedRequestAuth } from "@cresset/api";
import { bytesEqual, fromHex, type SignatureVerifier, toHex } from "@cresset/crypto";
import { describeError, minBigint, narrow, type SignedBlock } from "@cresset/spec";
import { isStateFrom } from "@cresset/state";
import type { StateFrom } from "@cresset/state-transition";
import type { Logger } from "pino";
import { Counter, type Registry } from "prom-client";
import type { Chain } from "../../chain.ts";
import type { Pools } from "../../pools/index.ts";
import { ProductionError } from "../errors.ts";
import type { PayloadPlan } from "../payload-order.ts";
import { breakerReason } from "./circuit-breaker.ts";
import { boostedValue, checkBid, checkHeaderBid, type Offer } from "./offers.ts";

export const WEI_PER_GWEI = 1_000_000_000n;
/** A second on mainnet, as the builder specification has it. */
const BID_SHARE_OF_SLOT = 1 / 12;

/** How a proposer wants bids weighed. Before Gloas only the factor counts. */
export type BuilderTerms = BuilderConfig;

export interface BuilderParts {
  readonly chain: Chain;
  readonly pools: Pools;
  readonly verifier: SignatureVerifier;
  /** `--builder` */
  readonly builder?: URL;
  readonly log: Logger;
  readonly registry: Registry;
}

interface BidSource extends Omit<BuilderTerms["builders"][number], "url" | "auth"> {
  readonly url: string;
  readonly auth?: SignedRequestAuth;
}

function urlOf(bytes: Uint8Array): string {
  const text = new TextDecoder().decode(bytes);
  // It comes back in a header.
  if (/^https?:\/\/[!-~]+$/.test(text) && URL.canParse(text)) return text;
  throw new ProductionError("bad_request", "A builder's URL must be an http or https URL in ASCII");
}

/** Gathers offers for a proposal. A builder that is late, wrong or silent only loses its place. */
export class Builders {
  readonly client: BuilderClient | undefined;
  private readonly answers: Counter<"outcome">;

  constructor(private readonly parts: BuilderParts) {
    this.client = parts.builder && createBuilderClient(parts.chain.spec, parts.builder);
    this.answers = new Counter({
      name: "cresset_builder_answers_total",
      help: "Requests to builders for a bid, by outcome",
      labelNames: ["outcome"],
      registers: [parts.registry],
    });
  }

  /** The best by its boosted value. Throws at once for terms that are malformed, and never rejects. */
  bestOffer(plan: PayloadPlan, terms: BuilderTerms): Promise<Offer | undefined> {
    const { chain, builder, log } = this.parts;
    const { state, proposal } = plan;
    const sources: BidSource[] = terms.builders.map((entry) => ({ ...entry, url: urlOf(entry.url) }));
    if (builder !== undefined)
      sources.push({ ...terms, url: builder.href, builderPubkeys: [], maxExecutionPayment: 0n });
    const gossiped = this.gossipedOffer(plan, terms);
    if (sources.length === 0 && gossiped === undefined) return Promise.resolve(undefined);
    const reason = breakerReason(chain, proposal);
    if (reason !== undefined) {
      log.warn({ slot: state.slot, reason }, "Builders are left out while the chain is unhealthy");
      return Promise.resolve(undefined);
    }
    const asked = sources.map((source) =>
      this.ask(source.url, (client, signal) =>
        isStateFrom(state, "gloas")
          ? this.bidOffer(plan, state, source, client, signal)
          : this.headerOffer(plan, source.builderBoostFactor, client, signal),
      ),
    );
    return Promise.all(asked).then((offers) =>
      [gossiped, ...offers]
        .flatMap((offer) => offer ?? [])
        .sort((left, right) => Number(boostedValue(right) - boostedValue(left)))
        .at(0),
    );
  }

  /** Under Gloas this only saves the builder the wait for gossip, so a failure costs nothing. */
  async sendBlock(url: string, block: SignedBlock): Promise<void> {
    const { chain, log } = this.parts;
    const client = createBuilderClient(chain.spec, new URL(url));
    await this.within(1, (signal) => client.submitSignedBeaconBlock({ body: block }, signal)).catch((error) =>
      log.warn({ builder: new URL(url).origin, cause: describeError(error) }, "The builder was not sent its block"),
    );
  }

  async within<Result>(shareOfSlot: number, call: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    const { clock, spec } = this.parts.chain.clock;
    const deadline = new AbortController();
    const allowed = Math.ceil(spec.config.SLOT_DURATION_MS * shareOfSlot);
    const cancel = clock.at(clock.now() + allowed, () => deadline.abort());
    try {
      return await call(deadline.signal);
    } catch (error) {
      throw deadline.signal.aborted ? new Error(`no answer came within ${allowed} ms`) : error;
    } finally {
      cancel();
    }
  }

  private async ask(
    url: string,
    call: (client: BuilderClient, signal: AbortSignal) => Promise<Offer | undefined>,
  ): Promise<Offer | undefined> {
    const client = createBuilderClient(this.parts.chain.spec, new URL(url));
    try {
      const offer = await this.within(BID_SHARE_OF_SLOT, (signal) => call(client, signal));
      this.answers.inc({ outcome: offer === undefined ? "none" : "bid" });
      return offer;
    } catch (error) {
      this.answers.inc({ outcome: "failed" });
      // The origin leaves out a password that the URL may hold.
      this.parts.log.warn(
        { builder: new URL(url).origin, cause: describeError(error) },
        "A builder gave no usable bid",
      );
      return undefined;
    }
  }

  private async headerOffer(
    plan: PayloadPlan,
    boostFactor: bigint,
    client: BuilderClient,
    signal: AbortSignal,
  ): Promise<Offer | undefined> {
    const { state, parentHash, proposal } = plan;
    const pubkey = state.validators.pubkey(proposal.proposer);
    const answer = await client.getHeader({ slot: state.slot, parentHash, pubkey }, signal);
    if (answer === undefined) return undefined;
    if (answer.version !== state.forkName) throw new RangeError(`its bid is for ${answer.version}`);
    await checkHeaderBid(plan, answer.data, this.parts.verifier);
    return { blinded: answer.data.message, value: answer.data.message.value, boostFactor };
  }

  private async bidOffer(
    { parentHash, proposal, attributes }: PayloadPlan,
    state: StateFrom<"gloas">,
    source: BidSource,
    client: BuilderClient,
    signal: AbortSignal,
  ): Promise<Offer | undefined> {
    const place = { slot: state.slot, parentHash, parentRoot: fromHex(proposal.parent.root) };
    const proposerPubkey = state.validators.pubkey(proposal.proposer);
    const bid = (await client.getExecutionPayloadBid({ ...place, proposerPubkey, body: source.auth }, signal))?.data;
    if (bid === undefined) return undefined;
    await checkBid(state, attributes.suggestedFeeRecipient, bid, this.parts.verifier);
    const { pubkey } = state.builders.get(narrow(bid.message.builderIndex));
    if (source.builderPubkeys.length > 0 && !source.builderPubkeys.some((each) => bytesEqual(each, pubkey))) {
      throw new RangeError("its bid is from a builder that the proposer did not name");
    }
    const gwei = bid.message.value + minBigint(bid.message.executionPayment, source.maxExecutionPayment);
    if (gwei < source.minBid) return undefined;
    return { bid, url: source.url, value: gwei * WEI_PER_GWEI, boostFactor: source.builderBoostFactor };
  }

  /** The gossip rules have checked it, against the proposer's own preferences. */
  private gossipedOffer({ state, parentHash, proposal }: PayloadPlan, terms: BuilderTerms): Offer | undefined {
    const bid = this.parts.pools.bids.best(state.slot, proposal.parent.root, toHex(parentHash));
    if (bid === undefined || bid.message.value < terms.minBid) return undefined;
    return { bid, value: bid.message.value * WEI_PER_GWEI, boostFactor: terms.builderBoostFactor };
  }
}
