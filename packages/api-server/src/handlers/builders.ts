// What validators send to a builder through this node, before Gloas.
import {
  ApiError,
  type BeaconHandlers,
  type BuilderClient,
  type RevealedPayload,
  type SignedBlockContents,
} from "@cresset/api";
import { type Hex, toHex } from "@cresset/crypto";
import {
  blindedTypes,
  blockRootOf,
  describeError,
  isForkFrom,
  type SignedBlindedBlock,
  type SignedBlock,
  type Spec,
} from "@cresset/spec";
import { findValidator, isSignedByItsProposer } from "@cresset/state-transition";
import type { BeaconApiParts } from "../parts.ts";

/** After that a payload is of no use. */
const SHARE_OF_SLOT = 1;

function isBlinded(block: SignedBlindedBlock | SignedBlock): block is SignedBlindedBlock {
  return "executionPayloadHeader" in block.message.body;
}

function unblind(
  spec: Spec,
  { message, signature }: SignedBlindedBlock,
  root: Hex,
  revealed: RevealedPayload,
): SignedBlockContents {
  const { executionPayloadHeader: _header, ...body } = message.body;
  const block = spec.typeOf(spec.forkAtSlot(message.slot), "BeaconBlock").defaultValue();
  Object.assign(block, message, { body: { ...body, executionPayload: revealed.executionPayload } });
  if (toHex(blockRootOf(spec, block)) !== root) throw new RangeError("it revealed another payload than it offered");
  const { proofs = [], blobs = [] } = revealed.blobsBundle ?? {};
  return { signedBlock: { message: block, signature }, kzgProofs: [...proofs], blobs: [...blobs] };
}

export function builderHandlers({ chain, producer }: BeaconApiParts, publish: BeaconHandlers["publishBlockV2"]) {
  const { spec } = chain;
  const { builders } = producer;

  async function withBuilder<Result>(
    call: (client: BuilderClient, signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    const { client } = builders;
    if (client === undefined) throw new ApiError(400, "This node has no builder: start it with --builder");
    try {
      return await builders.within(SHARE_OF_SLOT, (signal) => call(client, signal));
    } catch (error) {
      const isRefusal = error instanceof ApiError && error.code === 400;
      throw new ApiError(isRefusal ? 400 : 502, `The builder failed: ${describeError(error)}`);
    }
  }

  return {
    async registerValidator({ body }) {
      const { state } = chain.head;
      const current = body.filter(({ message }) => {
        const index = findValidator(state, message.pubkey);
        return index !== undefined && state.epoch < state.validators.exitEpoch.get(index);
      });
      await withBuilder(
        async (client, signal) => current.length > 0 && client.registerValidator({ body: current }, signal),
      );
    },

    async publishBlindedBlockV2({ body, broadcastValidation }, context) {
      const publishWhole = (contents: SignedBlockContents): ReturnType<typeof publish> =>
        publish({ body: contents, broadcastValidation }, context);
      if (!isBlinded(body)) return publishWhole({ signedBlock: body, kzgProofs: [], blobs: [] });
      const { message, signature } = body;
      const fork = spec.forkAtSlot(message.slot);
      const header = {
        ...message,
        bodyRoot: blindedTypes(spec, fork).BlindedBeaconBlockBody.hashTreeRoot(message.body),
      };
      const root = toHex(spec.types.phase0.BeaconBlockHeader.hashTreeRoot(header));
      const own = producer.selfBuilt(root);
      if (own !== undefined) {
        const { proofs: kzgProofs, blobs } = own.blobsBundle;
        return publishWhole({ signedBlock: { message: own.block, signature }, kzgProofs, blobs });
      }

      if (!isSignedByItsProposer(chain.head.state, body)) {
        throw new ApiError(400, "The block was not sent to the builder: its proposer's signature is not valid");
      }
      if (isForkFrom(fork, "fulu")) {
        await withBuilder((client, signal) => client.submitBlindedBlockV2({ body }, signal));
        return { status: 200 };
      }
      const contents = await withBuilder(async (client, signal) =>
        unblind(spec, body, root, (await client.submitBlindedBlock({ body }, signal)).data),
      );
      return publishWhole(contents);
    },
  } satisfies Partial<BeaconHandlers>;
}
