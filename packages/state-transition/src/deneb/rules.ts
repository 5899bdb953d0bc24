import { computeDomain } from "@cresset/spec";
import type { BeaconState } from "@cresset/state";
import { capellaRules } from "../capella/rules.ts";
import { enterFork } from "../enter-fork.ts";
import { validatorChurnLimit } from "../phase0/exits.ts";
import { processRegistryUpdates } from "../phase0/registry.ts";
import type { ForkRules } from "../rules.ts";

function upgradeToDeneb(pre: BeaconState<"capella">): BeaconState<"deneb"> {
  const post = enterFork(pre, "deneb");
  post.latestExecutionPayloadHeader = { ...pre.latestExecutionPayloadHeader, blobGasUsed: 0n, excessBlobGas: 0n };
  return post;
}

function activationChurnLimit(state: BeaconState): number {
  return Math.min(state.spec.config.MAX_PER_EPOCH_ACTIVATION_CHURN_LIMIT, validatorChurnLimit(state));
}

export function denebRules(): ForkRules {
  const capella = capellaRules();
  return {
    ...capella,
    upgrade: upgradeToDeneb,
    epochSteps: {
      ...capella.epochSteps,
      registryUpdates: (state, survey) => processRegistryUpdates(state, survey, activationChurnLimit(state)),
    },
    // A vote may now be included until the end of the epoch after its own, which the target's check sees to.
    maxInclusionDelay: () => Number.POSITIVE_INFINITY,
    voluntaryExitDomain: ({ spec, genesisValidatorsRoot }) =>
      computeDomain("VOLUNTARY_EXIT", spec.config.CAPELLA_FORK_VERSION, genesisValidatorsRoot),
  };
}
