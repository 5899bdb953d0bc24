// It takes no lock and needs no slashing database, so the validator client can keep running, as it must until the exit.
import type { ValidatorEntry } from "@cresset/api";
import { fromHex, type Hex, SecretKey, toHex } from "@cresset/crypto";
import { completeGenesis, knownGenesis } from "@cresset/node";
import { describeError, FileError, SlotClock, systemClock } from "@cresset/spec";
import {
  Choices,
  connectTo,
  findValidator,
  KeyInventory,
  Layout,
  NodeSet,
  parsePublicKey,
  RemoteSigner,
  realDisk,
  signingRootOf,
} from "@cresset/validator";
import type { Command } from "commander";
import { defineCommand } from "../../flags/define-command.ts";
import { repeated, toggle, UsageError, type ValuesOf } from "../../flags/flag.ts";
import { BEACON_NODES, beaconNodesOf, PLACE_FLAGS, placeOf, SOURCE_FLAGS } from "../../flags/key-flags.ts";
import { createLogger } from "../../logs/logger.ts";
import { printable } from "../../logs/text-line.ts";
import { ask, keystorePasswordPrompt } from "../../prompts.ts";
import { unlockerWithProgress } from "./key-work.ts";

const FLAGS = {
  ...PLACE_FLAGS,
  ...SOURCE_FLAGS,
  beaconNodes: BEACON_NODES,
  pubkeys: repeated("KEY", parsePublicKey, "The validators to exit"),
  yes: toggle("Do not ask for the confirmation"),
} as const;

const PHRASE = "exit for good";
const REQUEST_TIMEOUT_MS = 60_000;

/** Each key's secret, or the URL of its signer. */
async function sourcesOf(inventory: KeyInventory, names: readonly Hex[]): Promise<(SecretKey | string)[]> {
  const { remoteKeys } = inventory;
  const local = names
    .filter((name) => !remoteKeys.has(name))
    .map((name) => {
      const found = inventory.keystores.find((each) => each.name === name);
      if (found === undefined)
        throw new UsageError(`There is no keystore of ${name}: check --datadir and --validators-dir`);
      return found;
    });
  const typed = local.some(({ password }) => password === undefined) ? await keystorePasswordPrompt()?.() : "";
  if (typed === undefined) throw new UsageError("The keystores need a password: give --password-file or --secrets-dir");
  const keys = await unlockerWithProgress().unlock(
    local.map((found) => ({ ...found, password: found.password ?? typed })),
  );
  for (const [at, key] of keys.entries()) if (typeof key === "string") throw new FileError(local[at].path, key);
  return names.map((name) => remoteKeys.get(name) ?? keys[local.findIndex((found) => found.name === name)]);
}

async function confirm(validators: readonly ValidatorEntry[], network: string): Promise<void> {
  for (const { index, validator } of validators) console.error(`Validator ${index}: ${toHex(validator.pubkey)}`);
  const answer = await ask(`An exit from ${printable(network)} cannot be undone. To go on, type "${PHRASE}": `);
  if (answer.trim().toLowerCase() !== PHRASE) throw new UsageError("That was not the phrase, so nothing was signed");
}

async function run(values: ValuesOf<typeof FLAGS>): Promise<void> {
  const names = [...new Set(values.pubkeys)];
  if (names.length === 0) throw new UsageError("Name the validators with --pubkeys");
  const { network, datadir } = placeOf(values);
  const [{ spec }, layout, logger] = [network, new Layout(datadir), createLogger({ debugLevel: "error" })];
  const sources = await sourcesOf(
    new KeyInventory(layout, values, await Choices.open(realDisk, layout.choices)),
    names,
  );

  const inTime = (): AbortSignal => AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  const addresses = connectTo(spec, beaconNodesOf(values.beaconNodes));
  const genesis = await completeGenesis(
    network,
    knownGenesis(network),
    { nodes: addresses, quorum: 1, logger },
    inTime(),
  );
  const slotClock = new SlotClock(spec, genesis.genesisTime, systemClock);
  const chain = { spec, genesisValidatorsRoot: genesis.genesisValidatorsRoot };
  const nodes = new NodeSet({ ...chain, nodes: addresses, slotClock, logger });
  const validators: ValidatorEntry[] = [];
  for (const name of names) validators.push(await findValidator(nodes, fromHex(name), inTime()));
  const inactive = validators.find(({ status }) => status !== "active_ongoing");
  if (inactive !== undefined) throw new UsageError(`Validator ${inactive.index} cannot exit: it is ${inactive.status}`);
  if (!values.yes) await confirm(validators, network.name);

  let failed = 0;
  for (const [at, { index, validator }] of validators.entries()) {
    const [source, slot, signal] = [sources[at], slotClock.currentSlot, inTime()];
    const exit = {
      kind: "exit",
      message: { epoch: BigInt(spec.epochAt(slot)), validatorIndex: BigInt(index) },
    } as const;
    const request = { ...exit, publicKey: validator.pubkey, slot, signingRoot: signingRootOf(chain, slot, exit) };
    try {
      const signature =
        source instanceof SecretKey
          ? source.sign(request.signingRoot)
          : await new RemoteSigner(source, chain).sign(request, signal);
      await nodes.ask(
        (api) => api.submitPoolVoluntaryExit({ body: { message: exit.message, signature } }, signal),
        signal,
      );
      console.log(`Published the exit of validator ${index}. Keep it running until its exit epoch.`);
    } catch (error) {
      failed++;
      console.error(`Validator ${index}: ${printable(describeError(error))}`);
    }
  }
  nodes.close();
  if (failed > 0) throw new UsageError(`${failed} of ${validators.length} exits were not published`);
}

export function exitCommand(): Command {
  return defineCommand("exit", FLAGS, run).description("Sign and publish voluntary exits, after a confirmation");
}
