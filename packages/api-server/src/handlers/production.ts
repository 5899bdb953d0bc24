import { ApiError, type ArgumentsOf, type BeaconHandlers, type BeaconRoutes, type BlockContents } from "@cresset/api";
import type { ProducedBlock } from "@cresset/chain";
import { bytesEqual, G2_POINT_AT_INFINITY, toHex } from "@cresset/crypto";
import { isForkFrom, narrow } from "@cresset/spec";
import type { BeaconApiParts } from "../parts.ts";
import { refuseWhileSyncing } from "../refusals.ts";

function contentsOf({ block, blobsBundle, envelope }: ProducedBlock): BlockContents {
  return { block, kzgProofs: blobsBundle.proofs, blobs: blobsBundle.blobs, executionPayloadEnvelope: envelope };
}

export function productionHandlers(parts: BeaconApiParts) {
  const { chain, producer } = parts;

  /** There are no builders to weigh against our own payload, so the boost factor has nothing to act on. */
  function produce(version: 3 | 4, request: ArgumentsOf<BeaconRoutes["produceBlockV3"]>): Promise<ProducedBlock> {
    const { slot, randaoReveal, graffiti, skipRandaoVerification } = request;
    const fork = chain.spec.forkAtSlot(slot);
    const wanted = isForkFrom(fork, "gloas") ? 4 : 3;
    if (version !== wanted) throw new ApiError(400, `Slot ${slot} is in ${fork}: use /eth/v${wanted}/validator/blocks`);
    if (skipRandaoVerification && !bytesEqual(randaoReveal, G2_POINT_AT_INFINITY)) {
      throw new ApiError(400, "With skip_randao_verification, randao_reveal must be the point at infinity");
    }
    refuseWhileSyncing(parts);
    return producer.block({ slot, randaoReveal, graffiti, skipRandaoVerification });
  }

  return {
    async produceBlockV3(request) {
      const produced = await produce(3, request);
      return {
        version: produced.fork,
        executionPayloadBlinded: false,
        executionPayloadValue: produced.payloadValue,
        consensusBlockValue: produced.consensusValue,
        data: contentsOf(produced),
      };
    },

    async produceBlockV4(request) {
      const produced = await produce(4, request);
      return {
        version: produced.fork,
        consensusBlockValue: produced.consensusValue,
        executionPayloadIncluded: request.includePayload && produced.envelope !== undefined,
        data: contentsOf(produced),
      };
    },

    getExecutionPayloadEnvelope({ slot, beaconBlockRoot }) {
      const root = toHex(beaconBlockRoot);
      const produced = producer.selfBuilt(root);
      if (produced?.envelope === undefined || narrow(produced.block.slot) !== slot) {
        throw new ApiError(404, `This node holds no payload of its own making for block ${root} in slot ${slot}`);
      }
      return { version: produced.fork, data: produced.envelope };
    },

    prepareBeaconProposer({ body }) {
      chain.custody.attach(body.map(({ validatorIndex }) => validatorIndex));
      const refused = body.filter((each) => !producer.feeRecipients.register(each.validatorIndex, each.feeRecipient));
      if (refused.length === 0) return;
      throw new ApiError(503, `The node has no room for the fee recipients of ${refused.length} more validators`);
    },
  } satisfies Partial<BeaconHandlers>;
}
