import { ApiError, type BeaconHandlers, type Blobs, type BroadcastValidation } from "@cresset/api";
import { type Chain, type ImportOptions, isWithinRetention, type Reception } from "@cresset/chain";
import { toHex, verifySignature } from "@cresset/crypto";
import {
  blobCommitmentsOf,
  blockRootOf,
  computeSigningRoot,
  domainAt,
  isForkFrom,
  narrow,
  type SignedBlock,
  type Value,
} from "@cresset/spec";
import type { BeaconApiParts } from "../parts.ts";
import { describeVerdict } from "../refusals.ts";

/** The steps in which publishing a block and a payload differ. */
interface Publication {
  readonly subject: "block" | "payload";
  receive(options: ImportOptions): Reception;
  broadcast(): Promise<unknown>;
  isEquivocation(): boolean;
  /** Whether to broadcast it although we lack what it builds on. */
  isTrustedUnchecked(): boolean;
}

/** Past retention nobody needs the blobs, so a caller may leave them out. */
function checkBlobCounts(chain: Chain, block: Value<"BeaconBlock">, { blobs, kzgProofs }: Blobs): void {
  const { spec } = chain;
  const isLeftOut = blobs.length === 0 && kzgProofs.length === 0;
  if (isLeftOut && !isWithinRetention(chain.clock, narrow(block.slot))) return;
  const count = blobCommitmentsOf(block.body).length;
  const proofCount = count * (isForkFrom(spec.forkAtSlot(block.slot), "fulu") ? spec.preset.CELLS_PER_EXT_BLOB : 1);
  if (blobs.length === count && kzgProofs.length === proofCount) return;
  const given = `${blobs.length} blobs and ${kzgProofs.length} proofs`;
  throw new ApiError(400, `The block's commitments call for ${count} blobs and ${proofCount} proofs, not ${given}`);
}

function isSignedByProposer(
  { spec, head, genesisValidatorsRoot }: Chain,
  { message, signature }: SignedBlock,
): boolean {
  const { validators } = head.state;
  if (message.proposerIndex >= validators.length) return false;
  const domain = domainAt(spec, genesisValidatorsRoot, "BEACON_PROPOSER", spec.epochAt(narrow(message.slot)));
  const signingRoot = computeSigningRoot(blockRootOf(spec, message), domain);
  return verifySignature(validators.pubkey(narrow(message.proposerIndex)), signingRoot, signature);
}

export function publishingHandlers({ chain, gossip, sync, logger }: BeaconApiParts) {
  async function publish(publication: Publication, level: BroadcastValidation = "gossip"): Promise<{ status: number }> {
    const { subject } = publication;
    const refuse = (reason: string): ApiError => new ApiError(400, `The ${subject} was not broadcast: ${reason}`);
    const checkEquivocation = (): void => {
      if (level !== "consensus_and_equivocation" || !publication.isEquivocation()) return;
      throw refuse("block_equivocation: the proposer has signed another block for this slot");
    };

    checkEquivocation();
    // What is refused must not slip into the chain later, where no peer would know of it.
    const { checked, imported } = publication.receive({ keepWaiting: false });
    const verdict = await (level === "gossip" ? checked : imported);
    if (verdict.kind !== "accept") {
      const lacksParent = verdict.kind === "wait" && verdict.until.kind !== "slot";
      if (!(level === "gossip" && lacksParent && publication.isTrustedUnchecked()))
        throw refuse(describeVerdict(verdict));
    }
    checkEquivocation();
    await publication.broadcast();

    const outcome = await imported;
    if (outcome.kind === "accept") return { status: 200 };
    logger.warn(
      { subject, reason: describeVerdict(outcome) },
      "What an API caller published was broadcast, but not imported",
    );
    // Peers have it now, so it may wait for its parent or for the engine like any message from them.
    if (outcome.kind !== "reject") publication.receive({ keepWaiting: true });
    return { status: 202 };
  }

  return {
    publishBlockV2({ body, broadcastValidation }) {
      const { signedBlock } = body;
      if ("blobKzgCommitments" in signedBlock.message.body) checkBlobCounts(chain, signedBlock.message, body);
      const publication: Publication = {
        subject: "block",
        receive: (options) => chain.receiveBlock(signedBlock, "api", options),
        broadcast: () => gossip.publish("beacon_block", signedBlock),
        isEquivocation: () => chain.isEquivocation(signedBlock.message),
        // Another node made it, and ours being behind must not cost the proposal.
        isTrustedUnchecked: () => sync.status().state !== "synced" && isSignedByProposer(chain, signedBlock),
      };
      return publish(publication, broadcastValidation);
    },

    async publishExecutionPayloadEnvelope({ body: { signedEnvelope, blobData }, broadcastValidation }) {
      const block = (await chain.history.block(toHex(signedEnvelope.message.beaconBlockRoot)))?.message;
      if (block !== undefined && blobData !== undefined) checkBlobCounts(chain, block, blobData);
      const publication: Publication = {
        subject: "payload",
        receive: (options) => chain.receivePayload(signedEnvelope, "api", options),
        broadcast: () => gossip.publish("execution_payload", signedEnvelope),
        isEquivocation: () => block !== undefined && chain.isEquivocation(block),
        // Only its block tells whose signature it must carry.
        isTrustedUnchecked: () => false,
      };
      return publish(publication, broadcastValidation);
    },
  } satisfies Partial<BeaconHandlers>;
}
