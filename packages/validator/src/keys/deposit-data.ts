import { concatBytes, type SecretKey, toHex } from "@cresset/crypto";
import {
  COMPOUNDING_WITHDRAWAL_PREFIX,
  computeDomain,
  computeSigningRoot,
  ETH1_ADDRESS_WITHDRAWAL_PREFIX,
  type Network,
} from "@cresset/spec";

export interface DepositTerms {
  readonly withdrawalAddress: Uint8Array;
  readonly isCompounding: boolean;
  /** In Gwei. */
  readonly amount: bigint;
}

/** The launchpad refuses a file without it. It is the deposit tool's version whose layout this follows. */
const LAYOUT_VERSION = "2.8.0";

/** EIP-2334's path of a validator's signing key. */
export function signingPath(index: number): number[] {
  return [12381, 3600, index, 0, 0];
}

/** One entry of a `deposit_data` file. */
export function depositDataOf(
  { spec, name }: Network,
  key: SecretKey,
  terms: DepositTerms,
): Record<string, string | number> {
  const { DepositMessage, DepositData } = spec.types.phase0;
  const { GENESIS_FORK_VERSION: version } = spec.config;
  const prefix = terms.isCompounding ? COMPOUNDING_WITHDRAWAL_PREFIX : ETH1_ADDRESS_WITHDRAWAL_PREFIX;
  const withdrawalCredentials = concatBytes([Uint8Array.of(prefix), new Uint8Array(11), terms.withdrawalAddress]);
  const message = { pubkey: key.publicKey, withdrawalCredentials, amount: terms.amount };
  const messageRoot = DepositMessage.hashTreeRoot(message);
  const signature = key.sign(computeSigningRoot(messageRoot, computeDomain("DEPOSIT", version)));
  const digits = (bytes: Uint8Array): string => toHex(bytes).slice(2);
  return {
    pubkey: digits(key.publicKey),
    withdrawal_credentials: digits(withdrawalCredentials),
    amount: Number(terms.amount),
    signature: digits(signature),
    deposit_message_root: digits(messageRoot),
    deposit_data_root: digits(DepositData.hashTreeRoot({ ...message, signature })),
    fork_version: digits(version),
    network_name: name,
    deposit_cli_version: LAYOUT_VERSION,
  };
}
