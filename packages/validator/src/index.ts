export type { DutyName, DutyOutcome } from "./outcomes.ts";
export { localSigner, type Signable, type Signer, type SigningRequest } from "./signer.ts";
export { ValidatorClient, type ValidatorOptions } from "./validator-client.ts";
