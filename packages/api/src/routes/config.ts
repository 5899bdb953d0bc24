import { type Spec, ssz } from "@cresset/spec";
import { get } from "../route.ts";
import * as json from "../wire/json.ts";
import { noMetadata } from "../wire/metadata.ts";
import { jsonResponse } from "../wire/responses.ts";

const genesis = json.object({
  genesisTime: ssz.Uint64,
  genesisValidatorsRoot: ssz.Bytes32,
  genesisForkVersion: ssz.Bytes4,
});
const depositContract = json.object({ chainId: ssz.Uint64, address: ssz.Bytes20 });

export function configRoutes({ types }: Spec) {
  return {
    getGenesis: get("/eth/v1/beacon/genesis", {}, jsonResponse(genesis, noMetadata)),
    getSpec: get("/eth/v1/config/spec", {}, jsonResponse(json.record, noMetadata)),
    getForkSchedule: get("/eth/v1/config/fork_schedule", {}, jsonResponse(json.array(types.phase0.Fork), noMetadata)),
    getDepositContract: get("/eth/v1/config/deposit_contract", {}, jsonResponse(depositContract, noMetadata)),
  };
}
