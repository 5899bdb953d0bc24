// Keystores and deposit data from a mnemonic, in the deposit tool's layout.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createKeystore, createMnemonic, MNEMONIC_LANGUAGES, SecretKey, seedOfMnemonic } from "@cresset/crypto";
import { describeError, FileError, type Network, readTextFile } from "@cresset/spec";
import { type DepositTerms, depositDataOf, parsePayee, realDisk, signingPath } from "@cresset/validator";
import type { Command } from "commander";
import { defineCommand } from "../../flags/define-command.ts";
import { single, toggle, UsageError, type ValuesOf } from "../../flags/flag.ts";
import { NETWORK_FLAGS, networkOf } from "../../flags/network-flags.ts";
import { integer, oneOf, path } from "../../flags/parsers.ts";
import { ask, canAsk } from "../../prompts.ts";
import { unlockerWithProgress } from "./key-work.ts";

const GWEI_PER_ETH = 10n ** 9n;
const MIN_PASSWORD_LENGTH = 12;

const FLAGS = {
  ...NETWORK_FLAGS,
  outputDir: single("DIR", path, "Where the files go (default: validator_keys)"),
  count: single("N", integer(1, 100_000), "How many keys (default: 1)"),
  withdrawalAddress: single("ADDRESS", parsePayee, "Gets the stake and its rewards. It can never be changed"),
  compounding: toggle("Let rewards compound, up to 2048 ETH"),
  amount: single("ETH", integer(1, 2048), "Each deposit (default: 32)"),
  passwordFile: single("FILE", path, "The keystores' password (default: ask)"),
} as const;

const CREATE_FLAGS = {
  ...FLAGS,
  mnemonicFile: single("FILE", path, "Write the new mnemonic here (default: show it)"),
  language: single("NAME", oneOf(MNEMONIC_LANGUAGES), "Of the mnemonic (default: english)"),
} as const;

const RECOVER_FLAGS = {
  ...FLAGS,
  mnemonicFile: single("FILE", path, "Read the mnemonic from here (default: ask)"),
  passphraseFile: single("FILE", path, "The mnemonic's own passphrase, if it has one"),
  firstIndex: single("N", integer(0, 2 ** 31), "The first key's index (default: 0)"),
} as const;

interface Order {
  readonly network: Network;
  readonly terms: DepositTerms;
  readonly password: string;
  readonly folder: string;
  readonly count: number;
}

async function passwordOf(file: string | undefined): Promise<string> {
  if (file === undefined && !canAsk()) throw new UsageError("Give --password-file");
  const password =
    file === undefined ? await ask("A password for the keystores: ", "secret") : readTextFile(file).trim();
  if ([...password].length < MIN_PASSWORD_LENGTH)
    throw new UsageError(`The password needs ${MIN_PASSWORD_LENGTH} characters or more`);
  if (file === undefined && (await ask("Once more: ", "secret")) !== password)
    throw new UsageError("The passwords differ");
  return password;
}

async function orderOf(values: ValuesOf<typeof FLAGS>): Promise<Order> {
  // A deposit for the wrong network is lost, so there is no default.
  const network = networkOf(values);
  const { withdrawalAddress, compounding: isCompounding = false, amount = 32 } = values;
  if (withdrawalAddress === undefined) throw new UsageError("Give --withdrawal-address");
  if (amount > 32 && !isCompounding) throw new UsageError("An --amount above 32 earns nothing without --compounding");
  const terms = { withdrawalAddress, isCompounding, amount: BigInt(amount) * GWEI_PER_ETH };
  const password = await passwordOf(values.passwordFile);
  return { network, terms, password, folder: values.outputDir ?? "validator_keys", count: values.count ?? 1 };
}

async function writeKeys(
  { network, terms, password, folder, count }: Order,
  seed: Uint8Array,
  first: number,
): Promise<void> {
  const time = Math.floor(Date.now() / 1000);
  const depositFile = join(folder, `deposit_data-${time}.json`);
  if (existsSync(depositFile)) throw new FileError(depositFile, "it exists already. Try again");
  const paths = Array.from({ length: count }, (_, offset) => signingPath(first + offset));
  const deposits = await unlockerWithProgress().each("Making keystores", paths, async (steps, derive) => {
    const key = SecretKey.derive(seed, steps);
    const keystore = await createKeystore(key, { password, path: `m/${steps.join("/")}` }, derive);
    await realDisk.replace(join(folder, `keystore-m_${steps.join("_")}-${time}.json`), keystore);
    return depositDataOf(network, key, terms);
  });
  // It comes last, so that there is never a deposit without its keystore.
  await realDisk.replace(depositFile, JSON.stringify(deposits));
  for (const { pubkey } of deposits) console.log(`0x${pubkey}`);
  console.log(`Wrote ${count} keystores and ${depositFile}.`);
}

async function haveItWrittenDown(mnemonic: string): Promise<void> {
  const [enter, leave] = ["\x1b[?1049h\x1b[2J\x1b[H", "\x1b[2J\x1b[?1049l"];
  // The terminal's other screen has no scrollback to keep it in.
  process.stderr.write(`${enter}Write this mnemonic down. It is the only way to recover the keys.\n\n${mnemonic}\n\n`);
  await ask("Press Enter when you have. ").finally(() => process.stderr.write(leave));
  const typed = await seedOfMnemonic(await ask("Type it in, to check your copy: ", "secret")).catch(() => undefined);
  if (typed === undefined || Buffer.compare(typed, await seedOfMnemonic(mnemonic)) !== 0) {
    throw new UsageError("That is not the same mnemonic, so no keys were made");
  }
}

export function createCommand(): Command {
  return defineCommand("create", CREATE_FLAGS, async (values) => {
    const file = values.mnemonicFile;
    if (file === undefined && !canAsk()) throw new UsageError("Without a terminal, give --mnemonic-file");
    if (file !== undefined && existsSync(file))
      throw new FileError(file, 'it exists already. To use it, run "cresset keys recover"');
    const order = await orderOf(values);
    const mnemonic = await createMnemonic(values.language ?? "english");
    await (file === undefined ? haveItWrittenDown(mnemonic) : realDisk.replace(file, `${mnemonic}\n`));
    await writeKeys(order, await seedOfMnemonic(mnemonic), 0);
  }).description("Make a mnemonic, and keystores and deposit data from it");
}

export function recoverCommand(): Command {
  return defineCommand("recover", RECOVER_FLAGS, async (values) => {
    const { mnemonicFile: file, passphraseFile } = values;
    const order = await orderOf(values);
    const passphrase = passphraseFile === undefined ? "" : readTextFile(passphraseFile).replace(/\n+$/, "");
    if (passphraseFile !== undefined && passphrase !== passphrase.trim()) {
      throw new FileError(passphraseFile, "the passphrase begins or ends with a space, which would give other keys");
    }
    const mnemonic = file === undefined ? await ask("The mnemonic: ", "secret") : readTextFile(file);
    const seed = await seedOfMnemonic(mnemonic, passphrase).catch((error) => {
      throw new UsageError(`${file ?? "The mnemonic"}: ${describeError(error)}`);
    });
    await writeKeys(order, seed, values.firstIndex ?? 0);
  }).description("Make keystores and deposit data from a mnemonic that you have");
}
