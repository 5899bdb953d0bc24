import type { BeaconHandlers } from "@cresset/api";
import type { Chain } from "@cresset/chain";
import { specValues } from "../spec-values.ts";

export function configHandlers(chain: Chain) {
  const { config, schedule } = chain.spec;
  const values = specValues(chain.spec);
  return {
    getGenesis: () => ({
      data: {
        genesisTime: BigInt(chain.genesisTime),
        genesisValidatorsRoot: chain.genesisValidatorsRoot,
        genesisForkVersion: config.GENESIS_FORK_VERSION,
      },
    }),

    getSpec: () => ({ data: values }),

    getForkSchedule: () => ({
      data: schedule.map(({ version, epoch }, position) => ({
        previousVersion: schedule[Math.max(0, position - 1)].version,
        currentVersion: version,
        epoch: BigInt(epoch),
      })),
    }),

    getDepositContract: () => ({
      data: { chainId: config.DEPOSIT_CHAIN_ID, address: config.DEPOSIT_CONTRACT_ADDRESS },
    }),
  } satisfies Partial<BeaconHandlers>;
}
