import { ApiError, type BeaconHandlers, type Blobs, type BroadcastValidation } from "@cresset/api";
import {
  type Chain,
  claimOf,
  type ImportOptions,
  isWithinRetention,
  type ProducedBlock,
  type Reception,
} from "@cresset/chain";
import { type Hex, toHex } from "@cresset/crypto";
import { blobCommitmentsOf, blockRootOf, narrow, type SignedBlock, type Value } from "@cresset/spec";
import { isSignedByItsProposer } from "@cresset/state-transition";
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

function notBroadcast(subject: string, reason: string): ApiError {
  return new ApiError(400, `The ${subject} was not broadcast: ${reason}`);
}

/** Past retention nobody needs the blobs, so a caller may leave them out. */
function checkBlobCounts(chain: Chain, block: Value<"BeaconBlock">, { blobs, kzgProofs }: Blobs): void {
  const { spec } = chain;
  const isLeftOut = blobs.length === 0 && kzgProofs.length === 0;
  if (isLeftOut && !isWithinRetention(chain.clock, narrow(block.slot))) return;
  const count = blobCommitmentsOf(block.body).length;
  const proofCount = count * spec.traitsAt(block.slot).proofsPerBlob(spec.preset);
  if (blobs.length === count && kzgProofs.length === proofCount) return;
  const given = `${blobs.length} blobs and ${kzgProofs.length} proofs`;
  throw new ApiError(400, `The block's commitments call for ${count} blobs and ${proofCount} proofs, not ${given}`);
}

function isSameData({ blobs, kzgProofs }: Blobs, bundle: ProducedBlock["blobsBundle"] | undefined): boolean {
  const isSameList = (given: Uint8Array[], own: Uint8Array[]): boolean =>
    given.length === own.length && given.every((item, position) => Buffer.compare(item, own[position]) === 0);
  return bundle !== undefined && isSameList(blobs, bundle.blobs) && isSameList(kzgProofs, bundle.proofs);
}

export function publishingHandlers({ chain, producer, gossip, sync, logger }: BeaconApiParts) {
  /** Checks the blobs and holds them for the import. Gives the call that broadcasts all of their sidecars. */
  async function takeBlobs(subject: string, block: SignedBlock, data: Blobs): Promise<() => Promise<unknown>> {
    checkBlobCounts(chain, block.message, data);
    if (data.blobs.length === 0) return async () => undefined;
    const claim = claimOf(chain.spec, block);
    const isOwn = isSameData(data, producer.selfBuilt(claim.root)?.blobsBundle);
    const verdict = await chain.sidecars.receiveBlobs(block, { blobs: data.blobs, proofs: data.kzgProofs }, isOwn);
    if (verdict.kind !== "accept") throw notBroadcast(subject, describeVerdict(verdict));
    return () => {
      chain.sidecars.notePublished(claim.root, claim.slot, verdict.value);
      return Promise.all(
        verdict.value.map((sidecar) =>
          "blob" in sidecar ? gossip.publish("blob_sidecar", sidecar) : gossip.publish("data_column_sidecar", sidecar),
        ),
      );
    };
  }

  /** An envelope may come alone if we built its payload, or have its data already. */
  async function blobsLeftOut(root: Hex): Promise<Blobs | undefined> {
    const bundle = producer.selfBuilt(root)?.blobsBundle;
    if (bundle !== undefined) return { blobs: bundle.blobs, kzgProofs: bundle.proofs };
    if (chain.forkChoice.get(root) === undefined || (await chain.isDataAvailable(root))) return undefined;
    throw notBroadcast("payload", "this node does not have its blobs, so send them with it");
  }

  async function publish(publication: Publication, level: BroadcastValidation = "gossip"): Promise<{ status: number }> {
    const { subject } = publication;
    const refuse = (reason: string): ApiError => notBroadcast(subject, reason);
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
    async publishBlockV2({ body, broadcastValidation }) {
      const { signedBlock } = body;
      const carriesBlobs = "blobKzgCommitments" in signedBlock.message.body;
      const broadcastSidecars = carriesBlobs ? await takeBlobs("block", signedBlock, body) : undefined;
      const hasBid = "signedExecutionPayloadBid" in signedBlock.message.body;
      const builderUrl = hasBid
        ? producer.selfBuilt(toHex(blockRootOf(chain.spec, signedBlock.message)))?.builderUrl
        : undefined;
      const publication: Publication = {
        subject: "block",
        receive: (options) => chain.receiveBlock(signedBlock, "api", options),
        async broadcast() {
          if (builderUrl !== undefined) void producer.builders.sendBlock(builderUrl, signedBlock);
          const [peers] = await Promise.all([gossip.publish("beacon_block", signedBlock), broadcastSidecars?.()]);
          const { slot, proposerIndex } = signedBlock.message;
          producer.traffic.emit("published", {
            duty: "proposal",
            slot: narrow(slot),
            validator: narrow(proposerIndex),
            peers,
          });
        },
        isEquivocation: () => chain.isEquivocation(signedBlock.message),
        // Another node made it, and ours being behind must not cost the proposal.
        isTrustedUnchecked: () =>
          sync.status().state !== "synced" && isSignedByItsProposer(chain.head.state, signedBlock),
      };
      return publish(publication, broadcastValidation);
    },

    async publishExecutionPayloadEnvelope({ body: { signedEnvelope, blobData }, broadcastValidation }) {
      const root = toHex(signedEnvelope.message.beaconBlockRoot);
      const block = await chain.history.block(root);
      const data = blobData ?? (await blobsLeftOut(root));
      const broadcastSidecars = block && data && (await takeBlobs("payload", block, data));
      const publication: Publication = {
        subject: "payload",
        receive: (options) => chain.receivePayload(signedEnvelope, "api", options),
        broadcast: () => Promise.all([gossip.publish("execution_payload", signedEnvelope), broadcastSidecars?.()]),
        isEquivocation: () => block !== undefined && chain.isEquivocation(block.message),
        // Only its block tells whose signature it must carry.
        isTrustedUnchecked: () => false,
      };
      return publish(publication, broadcastValidation);
    },
  } satisfies Partial<BeaconHandlers>;
}
