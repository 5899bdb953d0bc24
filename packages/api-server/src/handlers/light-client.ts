import { ApiError, type BeaconHandlers } from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { computeForkDigest, type ForkName, narrow, type Value } from "@cresset/spec";

export function lightClientHandlers({ spec, lightClient, genesisValidatorsRoot }: Chain) {
  function versioned<Update extends Value<"LightClientOptimisticUpdate">>(
    data: Update | undefined,
  ): { version: ForkName; data: Update } {
    if (data === undefined) throw new ApiError(404, "The node has no such update yet");
    return { version: spec.forkAtSlot(data.attestedHeader.beacon.slot), data };
  }

  return {
    async getLightClientBootstrap({ blockRoot }) {
      const data = await lightClient.bootstrap(toHex(blockRoot));
      if (data === undefined) throw new ApiError(404, `The node has no bootstrap for block ${toHex(blockRoot)}`);
      return { version: spec.forkAtSlot(data.header.beacon.slot), data };
    },

    async getLightClientUpdatesByRange({ startPeriod, count }) {
      const updates = [];
      for await (const update of lightClient.updates(startPeriod, count)) {
        const epoch = spec.epochAt(narrow(update.attestedHeader.beacon.slot));
        updates.push({ ...versioned(update), forkDigest: computeForkDigest(spec, genesisValidatorsRoot, epoch) });
      }
      return updates;
    },

    getLightClientFinalityUpdate: async () => versioned(await lightClient.finalityUpdate()),

    getLightClientOptimisticUpdate: async () => versioned(await lightClient.optimisticUpdate()),
  } satisfies Partial<BeaconHandlers>;
}
