import assert from "node:assert/strict";
import { LightClientData } from "@cresset/chain";
import { fromHex, type Hex, merkleBranchRoot, toHex } from "@cresset/crypto";
import {
  blockRootOf,
  digestPeriods,
  encodeSignedBlock,
  FORK_NAMES,
  type ForkName,
  isForkFrom,
  narrow,
  type Spec,
  type TypeName,
  traitsOf,
  type Value,
  ZERO_ROOT,
} from "@cresset/spec";
import {
  applyBlock,
  depthOf,
  EXECUTION_PAYLOAD_INDEX,
  genesisBlock,
  isBetterUpdate,
  latestBlockHeader,
  latestBlockRoot,
  processSlots,
  summarizeUpdate,
  upgradeHeader,
} from "@cresset/state-transition";
import { Batch, ChainStore, memoryMedium } from "@cresset/storage";
import { LightClientFollower } from "../../../test-support/light-client-follower.ts";
import { type Handler, type Runner, runnerOf, type VectorCase } from "../vector-case.ts";
import { singleProof } from "./ssz.ts";

type Header = Value<"LightClientHeader">;

interface SyncStep {
  readonly update_fork_digest?: Hex;
  readonly update?: string;
  readonly current_slot?: string;
  readonly store_fork_version?: Hex;
  readonly checks: Record<"finalized_header" | "optimistic_header", Record<string, string>>;
}

interface Stored {
  readonly fork_digest: Hex;
  readonly data: string;
}

interface CollectionStep {
  readonly new_block?: Stored;
  readonly new_head?: {
    readonly head_block_root: Hex;
    readonly checks: {
      readonly bootstraps: readonly { block_root: Hex; bootstrap?: Stored }[];
      readonly best_updates: readonly { period: string; update?: Stored }[];
      readonly latest_finality_update?: Stored;
      readonly latest_optimistic_update?: Stored;
    };
  };
}

function forkOfDigest(spec: Spec, genesisValidatorsRoot: Uint8Array, digest: string | undefined): ForkName {
  const period = digestPeriods(spec, genesisValidatorsRoot).find((each) => toHex(each.digest) === digest);
  assert(period !== undefined, `no fork has the digest ${digest}`);
  return period.fork;
}

/** `get_lc_execution_root`, from a header in Gloas's format, which every other can be brought to. */
function executionRoot(spec: Spec, header: Header): Uint8Array {
  const fork = spec.forkAtSlot(header.beacon.slot);
  if (!isForkFrom(fork, "capella")) return ZERO_ROOT;
  const latest = upgradeHeader(spec, header, "gloas");
  assert("executionBlockHash" in latest);
  if (fork === "gloas") return latest.executionBlockHash;
  const type = spec.typeOf(fork, "ExecutionPayloadHeader");
  if (header.beacon.slot === 0n) return type.hashTreeRoot(type.defaultValue());
  const index = traitsOf(fork).executionHashIndex;
  const inner = latest.executionBranch.slice(-depthOf(index), -depthOf(EXECUTION_PAYLOAD_INDEX));
  return merkleBranchRoot(latest.executionBlockHash, inner, index);
}

const sync: Handler = (vector) => {
  const { spec, meta } = vector;
  const genesisValidatorsRoot = fromHex(meta.genesis_validators_root ?? "");
  const forkOf = (digest?: string): ForkName => forkOfDigest(spec, genesisValidatorsRoot, digest);
  const forkOfVersion = (version?: string): ForkName =>
    FORK_NAMES.find((name) => toHex(spec.forks[name].version) === version) ?? assert.fail(`no fork has ${version}`);
  let storeFork = forkOfVersion(meta.store_fork_version);
  const upgraded = (header: Header): Header => upgradeHeader(spec, header, storeFork);

  const bootstrap = vector.message("bootstrap", "LightClientBootstrap", forkOf(meta.bootstrap_fork_digest));
  const trustedRoot = fromHex(meta.trusted_block_root ?? "");
  const follower = new LightClientFollower(spec, genesisValidatorsRoot, trustedRoot, {
    ...bootstrap,
    header: upgraded(bootstrap.header),
  });
  for (const [kind, step] of vector.yaml<Record<string, SyncStep>[]>("steps").flatMap((each) => Object.entries(each))) {
    if (kind === "upgrade_store") storeFork = forkOfVersion(step.store_fork_version);
    else if (kind === "force_update") follower.force(Number(step.current_slot));
    else {
      assert(kind === "process_update" && step.update !== undefined, `unknown step ${kind}`);
      const update = vector.message(step.update, "LightClientUpdate", forkOf(step.update_fork_digest));
      const headers = {
        attestedHeader: upgraded(update.attestedHeader),
        finalizedHeader: upgraded(update.finalizedHeader),
      };
      follower.take({ ...update, ...headers }, Number(step.current_slot));
    }
    const describe = (header: Header): object => ({
      slot: String(header.beacon.slot),
      beacon_root: toHex(spec.types.phase0.BeaconBlockHeader.hashTreeRoot(header.beacon)),
      ...(isForkFrom(storeFork, "capella") && { execution_root: toHex(executionRoot(spec, upgraded(header))) }),
    });
    const found = { finalized_header: describe(follower.finalized), optimistic_header: describe(follower.optimistic) };
    assert.deepEqual(found, step.checks);
  }
};

const updateRanking: Handler = (vector) => {
  const updates = Array.from({ length: Number(vector.meta.updates_count) }, (_, index) =>
    summarizeUpdate(vector.message(`updates_${index}`, "LightClientUpdate")),
  );
  assert(updates.length > 1);
  for (const [position, worse] of updates.slice(1).entries()) {
    assert(!isBetterUpdate(vector.spec, worse, updates[position]), `update ${position + 1} beats the one before`);
  }
  assert(isBetterUpdate(vector.spec, updates[0], updates[updates.length - 1]));
};

/** The steps name the head themselves, so they drive the node's collector without its fork choice. */
const dataCollection: Handler = async (vector: VectorCase) => {
  const { spec } = vector;
  const first = vector.state("initial_state");
  const forkOf = ({ fork_digest }: Stored): ForkName => forkOfDigest(spec, first.genesisValidatorsRoot, fork_digest);
  const identity = { name: vector.path.name, genesisForkVersion: spec.config.GENESIS_FORK_VERSION };
  const store = await ChainStore.openOn(memoryMedium(), identity);
  const data = new LightClientData(spec, store);
  const firstRoot = toHex(latestBlockRoot(first));
  const states = new Map([[firstRoot, first]]);
  const genesis = genesisBlock(first) ?? assert.fail("the first state is not that of an empty block");
  genesis.message.stateRoot = latestBlockHeader(first).stateRoot;
  await store.commit(new Batch().putBlock({ root: firstRoot, slot: first.slot }, encodeSignedBlock(spec, genesis)));
  await data.open(firstRoot, first);

  function expectSame<Name extends TypeName>(name: Name, ours: Value<Name> | undefined, wanted?: Stored): void {
    assert.equal(ours !== undefined, wanted !== undefined, `${name}: wanted ${wanted?.data ?? "none"}`);
    if (ours === undefined || wanted === undefined) return;
    const bytes = spec.typeOf(forkOf(wanted), name).serialize(ours);
    assert.equal(toHex(bytes), toHex(vector.bytes(wanted.data)), wanted.data);
  }

  for (const { new_block: added, new_head: head } of vector.yaml<CollectionStep[]>("steps")) {
    if (added !== undefined) {
      const block = vector.message(added.data, "SignedBeaconBlock", forkOf(added));
      const id = { root: toHex(blockRootOf(spec, block.message)), slot: narrow(block.message.slot) };
      const parent = states.get(toHex(block.message.parentRoot)) ?? assert.fail("a block has no parent");
      const state = processSlots(parent.clone(), id.slot);
      applyBlock(state, block);
      states.set(id.root, state);
      await store.commit(new Batch().putBlock(id, encodeSignedBlock(spec, block)));
      await data.addBlock(id.root, block.message, state);
      continue;
    }
    assert(head !== undefined, "unknown step");
    await data.setHead(head.head_block_root);
    const { checks } = head;
    for (const { block_root, bootstrap } of checks.bootstraps) {
      expectSame("LightClientBootstrap", await data.bootstrap(block_root), bootstrap);
    }
    for (const { period, update } of checks.best_updates) {
      expectSame("LightClientUpdate", (await data.updates(Number(period), 1).next()).value ?? undefined, update);
    }
    expectSame("LightClientFinalityUpdate", await data.finalityUpdate(), checks.latest_finality_update);
    expectSame("LightClientOptimisticUpdate", await data.optimisticUpdate(), checks.latest_optimistic_update);
  }
};

export const lightClient: Runner = runnerOf({
  single_merkle_proof: singleProof,
  sync,
  update_ranking: updateRanking,
  data_collection: dataCollection,
});
