import {
  ApiError,
  type ArgumentsOf,
  type BeaconHandlers,
  type BeaconRoutes,
  type BlockContents,
  type BuilderConfig,
  type ResultOf,
} from "@cresset/api";
import type { ProducedBlindedBlock, ProducedBlock } from "@cresset/chain";
import { bytesEqual, G2_POINT_AT_INFINITY, toHex } from "@cresset/crypto";
import { type ForkName, narrow, traitsOf } from "@cresset/spec";
import { attachValidators, serveDuty } from "../duty-requests.ts";
import type { BeaconApiParts } from "../parts.ts";

function contentsOf({ block, blobsBundle, envelope }: ProducedBlock): BlockContents {
  return { block, kzgProofs: blobsBundle.proofs, blobs: blobsBundle.blobs, executionPayloadEnvelope: envelope };
}

function valuesOf({ fork, payloadValue, consensusValue }: ProducedBlock | ProducedBlindedBlock): {
  version: ForkName;
  executionPayloadValue: bigint;
  consensusBlockValue: bigint;
} {
  return { version: fork, executionPayloadValue: payloadValue, consensusBlockValue: consensusValue };
}

export function productionHandlers(parts: BeaconApiParts) {
  const { chain, producer } = parts;

  function produce(
    version: 3 | 4,
    request: ArgumentsOf<BeaconRoutes["produceBlockV3"]>,
    config?: BuilderConfig,
  ): Promise<ProducedBlock | ProducedBlindedBlock> {
    const { slot, randaoReveal, graffiti, skipRandaoVerification, builderBoostFactor = 100n } = request;
    const fork = chain.spec.forkAtSlot(slot);
    const wanted = traitsOf(fork).hasSeparatePayload ? 4 : 3;
    if (version !== wanted) throw new ApiError(400, `Slot ${slot} is in ${fork}: use /eth/v${wanted}/validator/blocks`);
    if (skipRandaoVerification && !bytesEqual(randaoReveal, G2_POINT_AT_INFINITY)) {
      throw new ApiError(400, "With skip_randao_verification, randao_reveal must be the point at infinity");
    }
    const terms = config ?? { builderBoostFactor };
    return serveDuty(parts, "proposal", slot, () =>
      producer.block({ slot, randaoReveal, graffiti, skipRandaoVerification, terms }),
    );
  }

  async function produceWithBid(
    request: ArgumentsOf<BeaconRoutes["produceBlockV4"]>,
    config?: BuilderConfig,
  ): Promise<ResultOf<BeaconRoutes["produceBlockV4WithBuilders"]>> {
    const produced = await produce(4, request, config);
    if (!("block" in produced)) throw new TypeError(`a ${produced.fork} block cannot be blinded`);
    // The node's own builder is not the caller's to know: its URL may hold a password.
    const isCallers = config?.builders.some(({ url }) => new TextDecoder().decode(url) === produced.builderUrl);
    return {
      ...valuesOf(produced),
      executionPayloadIncluded: request.includePayload && produced.envelope !== undefined,
      builderUrl: isCallers ? produced.builderUrl : undefined,
      data: contentsOf(produced),
    };
  }

  return {
    async produceBlockV3(request) {
      const produced = await produce(3, request);
      const data = "block" in produced ? contentsOf(produced) : produced.blindedBlock;
      return { ...valuesOf(produced), executionPayloadBlinded: !("block" in produced), data };
    },

    produceBlockV4: (request) => produceWithBid(request),

    produceBlockV4WithBuilders: ({ body, ...request }) => produceWithBid(request, body),

    getExecutionPayloadEnvelope({ slot, beaconBlockRoot }) {
      const root = toHex(beaconBlockRoot);
      const produced = producer.selfBuilt(root);
      if (produced?.envelope === undefined || narrow(produced.block.slot) !== slot) {
        throw new ApiError(404, `This node holds no payload of its own making for block ${root} in slot ${slot}`);
      }
      return { version: produced.fork, data: produced.envelope };
    },

    prepareBeaconProposer({ body }) {
      attachValidators(parts, body);
      const refused = body.filter((each) => !producer.feeRecipients.register(each.validatorIndex, each.feeRecipient));
      if (refused.length === 0) return;
      throw new ApiError(503, `The node has no room for the fee recipients of ${refused.length} more validators`);
    },
  } satisfies Partial<BeaconHandlers>;
}
