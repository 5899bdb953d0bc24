// Builds the validator client from its parts. The slashing database comes first: without it nothing else starts.
import { setTimeout as delay } from "node:timers/promises";
import type { ListenOptions } from "@cresset/api";
import { startMetricsServer } from "@cresset/api-server";
import { type Clock, type Network, SlotClock } from "@cresset/spec";
import { Progress } from "@cresset/sync";
import {
  type BroadcastTopic,
  Choices,
  connectTo,
  KeyLoader,
  KeyManager,
  type KeyParts,
  Keyring,
  type KeySettings,
  type KeySources,
  Layout,
  loadToken,
  lockFolder,
  missingDatabase,
  NodeSet,
  proposerSettings,
  readSettingsFile,
  realDisk,
  SignerWatch,
  SlashingProtection,
  startKeymanagerApi,
  Unlocker,
  ValidatorClient,
} from "@cresset/validator";
import type { Logger } from "pino";
import { collectDefaultMetrics, Registry } from "prom-client";
import { Cleanup } from "../cleanup.ts";
import { type Figures, type RemoteMonitoring, reportRemotely } from "../remote-monitoring.ts";
import { StartError } from "../start/start-error.ts";
import { VERSION } from "../version.ts";
import { completeGenesis, knownGenesis } from "./known-genesis.ts";

export interface ValidatorProcessOptions {
  readonly network: Network;
  readonly datadir: string;
  /** The flags that name the two above, for commands that we advise. */
  readonly placeFlags: string;
  readonly sources: KeySources;
  readonly beaconNodes: readonly URL[];
  readonly quorum?: number;
  readonly broadcast?: readonly BroadcastTopic[];
  readonly initSlashingProtection?: boolean;
  readonly watchesForDoppelgangers?: boolean;
  readonly isDistributed?: boolean;
  readonly trustsClock?: boolean;
  readonly defaults: KeySettings;
  readonly settingsFile?: string;
  readonly signerUrl?: string;
  readonly http?: ListenOptions & { readonly tokenPath?: string };
  readonly metrics?: ListenOptions;
  readonly remoteMonitoring?: RemoteMonitoring;
  readonly askPassword?: () => Promise<string>;
  readonly clock: Clock;
  readonly logger: Logger;
  /** Cuts a start short. */
  readonly stop: AbortSignal;
}

/** In elapsed time, so that it also runs before genesis. Gives a function that ends it. */
function repeat(everyMs: number, step: (signal: AbortSignal) => Promise<void>): () => Promise<void> {
  const controller = new AbortController();
  const { signal } = controller;
  const running = (async (): Promise<void> => {
    while (!signal.aborted) {
      await step(signal);
      await delay(everyMs, undefined, { signal }).catch(() => {});
    }
  })();
  return () => {
    controller.abort();
    return running;
  };
}

async function loadKeys(
  options: ValidatorProcessOptions,
  { keyring, unlocker }: KeyParts,
  loader: KeyLoader,
): Promise<void> {
  const { logger, stop, http, signerUrl } = options;
  const cutShort = (): void => void unlocker.close();
  stop.addEventListener("abort", cutShort);
  const problems = await loader.load(options.askPassword).finally(() => stop.removeEventListener("abort", cutShort));
  stop.throwIfAborted();
  const { held } = keyring;
  if (held.size === 0 && problems.length > 0 && http === undefined && signerUrl === undefined) {
    throw new StartError(`No key could be loaded. ${problems[0]}`);
  }
  const leftOut = loader.inventory.keystores.filter(({ name }) => name && loader.inventory.exclusionOf(name)).length;
  logger.info({ keys: held.size, failed: problems.length, disabledOrDeleted: leftOut }, "Loaded keys");
  if (held.size === 0) logger.info("Waiting for keys, from the folders, the Keymanager API or a remote signer");
}

async function startParts(options: ValidatorProcessOptions, cleanup: Cleanup): Promise<void> {
  const { network, clock, logger, stop, http, signerUrl, quorum = 1 } = options;
  const { spec } = network;
  const [disk, layout] = [realDisk, new Layout(options.datadir)];
  const settingsFile = options.settingsFile === undefined ? undefined : readSettingsFile(options.settingsFile);
  cleanup.closing(await lockFolder(layout));
  const existing = await SlashingProtection.open(disk, layout.history);
  if (existing === undefined && !options.initSlashingProtection) throw missingDatabase(layout.history);
  const token = http && (await loadToken(disk, layout.token, http.tokenPath));
  const choices = await Choices.open(disk, layout.choices);
  logger.info({ version: VERSION, network: network.name, datadir: options.datadir }, "Starting the validator client");
  for (const warning of network.warnings) logger.warn(warning);

  const addresses = connectTo(spec, options.beaconNodes);
  const known = knownGenesis(network);
  const expected = { ...known, genesisValidatorsRoot: known.genesisValidatorsRoot ?? existing?.genesisValidatorsRoot };
  const genesis = await completeGenesis(network, expected, { nodes: addresses, quorum, logger }, stop);
  const { genesisValidatorsRoot } = genesis;
  const protection = cleanup.closing(
    existing ?? (await SlashingProtection.create(disk, layout.history, genesisValidatorsRoot)),
  );
  protection.requireChain(genesisValidatorsRoot);
  if (existing === undefined) logger.info({ file: layout.history }, "Made a new slashing protection database");

  const keyring = cleanup.closing(new Keyring(protection, options.watchesForDoppelgangers));
  const unlocker = new Unlocker((task) => new Progress({ logger, clock, task, unit: "keys" }));
  const parts: KeyParts = {
    ...options,
    chain: { spec, genesisValidatorsRoot },
    disk,
    layout,
    choices,
    keyring,
    unlocker,
  };
  const loader = new KeyLoader(parts);
  const manager = new KeyManager(parts, loader);
  await loadKeys(options, parts, loader);
  const savingCache = loader.saveCache();
  cleanup.add(() => savingCache.then(() => unlocker.close()).then(() => manager.idle()));
  const settings = proposerSettings(choices, loader, settingsFile, options.defaults);
  if ([...keyring.held.keys()].some((key) => settings.of(key).feeRecipient === undefined)) {
    logger.warn("Some keys have no fee recipient, so their node's applies. Give --suggested-fee-recipient");
  }

  const registry = new Registry();
  const slotClock = new SlotClock(spec, genesis.genesisTime, clock);
  const nodes = cleanup.closing(new NodeSet({ ...options, nodes: addresses, slotClock, genesisValidatorsRoot }));
  if (http !== undefined && token !== undefined) {
    const served = { ...parts, slotClock, manager, settings, nodes, signerUrl };
    const { url } = cleanup.closing(await startKeymanagerApi(http, token, served));
    logger.info({ url, tokenFile: http.tokenPath ?? layout.token }, "Serving the Keymanager API");
  }
  if (options.metrics !== undefined) {
    collectDefaultMetrics({ register: registry });
    const { url } = cleanup.closing(await startMetricsServer(options.metrics, registry, logger));
    logger.info({ url: `${url}/metrics` }, "Serving metrics");
  }

  const signerWatch = signerUrl === undefined ? undefined : new SignerWatch(signerUrl, parts, loader, manager);
  const lookForKeys = async (signal: AbortSignal): Promise<void> => {
    await signerWatch?.refresh(signal);
    if (keyring.held.size === 0) await manager.reload();
  };
  cleanup.add(repeat(spec.config.SLOT_DURATION_MS, lookForKeys));
  const client = ValidatorClient.start({ ...options, nodes, slotClock, keyring, settings, registry });
  cleanup.add(() => client.stop());
  if (options.remoteMonitoring !== undefined) {
    const figures = async (): Promise<Figures> => ({
      validator_total: keyring.held.size,
      validator_active: client.enrolledValidators,
      sync_eth2_fallback_configured: nodes.all.length > 1,
      sync_eth2_fallback_connected: nodes.all.slice(1).some(({ health }) => health === "synced"),
    });
    cleanup.add(reportRemotely(options.remoteMonitoring, { ...options, process: "validator", figures }));
  }
  const secondsToGenesis = Math.ceil(-slotClock.elapsedIn(0) / 1000);
  if (secondsToGenesis > 0) logger.info({ seconds: secondsToGenesis }, "Waiting for genesis");
}

export async function startValidatorProcess(options: ValidatorProcessOptions): Promise<{ close(): Promise<void> }> {
  const cleanup = new Cleanup(options.logger);
  try {
    await startParts(options, cleanup);
  } catch (error) {
    await cleanup.run();
    throw error;
  }
  return { close: () => cleanup.run() };
}
