import { ApiError, type KeymanagerHandlers } from "@cresset/api";
import { type Hex, SecretKey, toHex } from "@cresset/crypto";
import { describeError, type SlotClock } from "@cresset/spec";
import type { Logger } from "pino";
import type { KeyManager } from "../keys/key-manager.ts";
import type { NodeSet } from "../nodes/node-set.ts";
import { formatInterchange, parseInterchange } from "../protection/interchange.ts";
import type { Choice, Choices } from "../settings/choices.ts";
import { gasLimitOf, parseGasLimit, parseGraffiti, parsePayee, type SettingsSource } from "../settings/key-settings.ts";
import { findValidator, signExit, UnknownValidator } from "../signing/exit.ts";
import type { Keyring } from "../signing/keyring.ts";
import type { ChainIdentity } from "../signing/requests.ts";
import { SlotSigner } from "../signing/slot-signer.ts";

export interface KeymanagerParts {
  readonly chain: ChainIdentity;
  readonly slotClock: SlotClock;
  readonly keyring: Keyring;
  readonly manager: KeyManager;
  readonly choices: Choices;
  readonly settings: SettingsSource;
  readonly nodes: NodeSet;
  /** For a remote key that is imported without one. */
  readonly signerUrl?: string;
  readonly logger: Logger;
}

function checked<T>(subject: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw new ApiError(400, `Invalid ${subject}: ${describeError(error)}`);
  }
}

export function keymanagerHandlers(parts: KeymanagerParts): KeymanagerHandlers {
  const { chain, slotClock, keyring, manager, choices, settings, nodes, logger } = parts;

  function held(pubkey: Uint8Array): Hex {
    const name = toHex(pubkey);
    if (!keyring.held.has(name)) throw new ApiError(404, `This client does not hold the key ${name}`);
    return name;
  }

  async function choose(pubkey: Uint8Array, status: 202 | 204, change: () => Choice): Promise<{ status: number }> {
    const [name, choice] = [held(pubkey), checked("body", change)];
    await choices.change([name], (before) => ({ ...before, ...choice }));
    return { status };
  }

  function logged<Outcome extends { readonly status: string }>(action: string, outcomes: Outcome[]): Outcome[] {
    const counts: Record<string, number> = {};
    for (const { status } of outcomes) counts[status] = (counts[status] ?? 0) + 1;
    logger.info({ ...counts, keys: keyring.held.size }, action);
    return outcomes;
  }

  return {
    listKeys: () => ({
      data: [...keyring.held.values()]
        .filter(({ source }) => source instanceof SecretKey)
        .map(({ publicKey, derivationPath }) => ({ validatingPubkey: publicKey, derivationPath, readonly: false })),
    }),

    async importKeystores({ body: { keystores, passwords, slashingProtection } }) {
      if (keystores.length !== passwords.length) {
        throw new ApiError(400, `There are ${keystores.length} keystores and ${passwords.length} passwords`);
      }
      const history = slashingProtection
        ? checked("slashing_protection", () => parseInterchange(slashingProtection))
        : undefined;
      const items = keystores.map((text, at) => ({ text, password: passwords[at] }));
      return { data: logged("Imported keystores", await manager.importKeystores(items, history)) };
    },

    async deleteKeys({ body }) {
      const { outcomes, history } = await manager.delete("local", body.pubkeys);
      return { data: logged("Deleted keystores", outcomes), slashingProtection: formatInterchange(history) };
    },

    listRemoteKeys: () => ({
      data: [...keyring.held.values()].flatMap(({ publicKey, source }) =>
        source instanceof SecretKey ? [] : [{ pubkey: publicKey, url: source.url, readonly: false }],
      ),
    }),

    importRemoteKeys: async ({ body }) => ({
      data: logged("Imported remote keys", await manager.importRemoteKeys(body.remoteKeys, parts.signerUrl)),
    }),

    async deleteRemoteKeys({ body }) {
      const outcomes = logged("Deleted remote keys", (await manager.delete("remote", body.pubkeys)).outcomes);
      return {
        data: outcomes.map(({ status, message }) => ({
          status: status === "not_active" ? "not_found" : status,
          message,
        })),
      };
    },

    listFeeRecipient({ pubkey }) {
      const { feeRecipient } = settings.of(held(pubkey));
      if (feeRecipient === undefined)
        throw new ApiError(404, "The key has no fee recipient, so its beacon node's applies");
      return { data: { pubkey, ethaddress: feeRecipient } };
    },
    setFeeRecipient: ({ pubkey, body }) =>
      choose(pubkey, 202, () => ({ feeRecipient: parsePayee(toHex(body.ethaddress)) })),
    deleteFeeRecipient: ({ pubkey }) => choose(pubkey, 204, () => ({ feeRecipient: undefined })),

    getGasLimit: ({ pubkey }) => ({
      data: { pubkey, gasLimit: gasLimitOf(chain.spec, settings.of(held(pubkey)), slotClock.currentEpoch) },
    }),
    setGasLimit: ({ pubkey, body }) => choose(pubkey, 202, () => ({ gasLimit: parseGasLimit(`${body.gasLimit}`) })),
    deleteGasLimit: ({ pubkey }) => choose(pubkey, 204, () => ({ gasLimit: undefined })),

    getGraffiti: ({ pubkey }) => ({ data: { pubkey, graffiti: settings.of(held(pubkey)).graffiti ?? "" } }),
    setGraffiti: ({ pubkey, body }) => choose(pubkey, 202, () => ({ graffiti: parseGraffiti(body.graffiti) })),
    deleteGraffiti: ({ pubkey }) => choose(pubkey, 204, () => ({ graffiti: undefined })),

    async signVoluntaryExit({ pubkey, epoch = BigInt(slotClock.currentEpoch) }, { signal }) {
      held(pubkey);
      try {
        const validator = await findValidator(nodes, pubkey, signal);
        const data = await signExit(new SlotSigner(keyring, chain, slotClock.currentSlot, signal), validator, epoch);
        logger.info({ validator: validator.index, epoch: `${epoch}` }, "Signed an exit");
        return { data };
      } catch (error) {
        throw new ApiError(error instanceof UnknownValidator ? 404 : 500, describeError(error));
      }
    },
  };
}
