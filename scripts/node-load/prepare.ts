// Writes a load's messages before the run, which shares its cores with the node. Arguments: CHAIN LOAD SLOTS FOLDER
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { serialize } from "node:v8";
import { BYTES_PER_BLOB, fromHex, sharedKzg, toHex } from "@cresset/crypto";
import { nodeIdOf } from "@cresset/p2p";
import {
  columnsOfGroups,
  computeSubscribedSubnets,
  custodyGroups,
  isAggregator,
  networkFromFolder,
  sampledGroups,
  ssz,
  syncSubcommitteeSize,
} from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { activeIndicesAt, proposerAt, syncCommitteeIndices } from "@cresset/state-transition";
import { privateKeyFromRaw } from "@libp2p/crypto/keys";
import { type Ballot, type Built, ballotOf, buildBlock, seededBytes, signingRootIn } from "./blocks.ts";
import { dutyKey, LOADS, NODE_KEY, type Plan, WARM_UP_SLOTS } from "./plan.ts";
import { signAs } from "./signing.ts";
import { SlotTraffic, VOTING_SHARE } from "./traffic.ts";

const BLOBS = 21;
/** A block has three aggregates: of the slot before, and late ones of the two before that. */
const INCLUDED_SHARES = [0, 0.965, 0.98, VOTING_SHARE];

const [chain, loadName, slotCount, folder] = process.argv.slice(2);
const load = LOADS[loadName];
const { spec } = networkFromFolder(chain);
const anchor = decodeState(spec, readFileSync(join(chain, "anchor_state.ssz")));
if (anchor.forkName !== "fulu") throw new Error("The benchmark's chain is one of Fulu");

// Each field element stays below the modulus.
const blobs = Array.from({ length: BLOBS }, (_, at) =>
  seededBytes(`blob ${at}`, BYTES_PER_BLOB).map((byte, place) => (place % 32 === 0 ? 0 : byte)),
);
const commitments = await Promise.all(blobs.map((blob) => sharedKzg().blobToCommitment(blob)));
const rows = await Promise.all(blobs.map((blob) => sharedKzg().computeCellsAndProofs(blob)));

const firstSlot = anchor.slot + WARM_UP_SLOTS;
const slots: { block: Built["block"]; ballot: Ballot }[] = [];
const proposers = new Set(Array.from({ length: WARM_UP_SLOTS }, (_, at) => proposerAt(anchor, anchor.slot + at)));
const canBeOurs = (index: number): boolean =>
  anchor.validators.effectiveBalance.get(index) === spec.preset.MIN_ACTIVATION_BALANCE && !proposers.has(index);
let state = anchor;
while (slots.length < Number(slotCount) || !canBeOurs(proposerAt(state, state.slot + 1))) {
  const votes = slots
    .slice(-3)
    .reverse()
    .map(({ ballot }, age) => ({ ballot, from: INCLUDED_SHARES[age], to: INCLUDED_SHARES[age + 1] }));
  const built = buildBlock(state, firstSlot + slots.length, { commitments, transactions: 200, votes });
  state = built.state;
  proposers.add(proposerAt(state));
  slots.push({ block: built.block, ballot: ballotOf(state) });
}

// The node's validators have every kind of duty: the last proposal, two seats in the sync committee and an aggregate.
const members = [...syncCommitteeIndices(state, state.currentSyncCommittee)];
const { shuffling, data } = slots[slots.length >> 1].ballot;
const committee = shuffling.committee(Number(data.slot), 0);
const selectionRoot = signingRootIn(state, "SELECTION_PROOF", ssz.Uint64.hashTreeRoot(data.slot));
const aggregators = committee.filter((index) => isAggregator(committee.length, signAs([index], selectionRoot)));
const wanted = [
  proposerAt(state, state.slot + 1),
  members[0],
  members[members.length - 1],
  aggregators[0],
  ...activeIndicesAt(anchor, anchor.epoch).subarray(0, 2 * load.validators),
];
const validators = new Set([...new Set(wanted)].filter(canBeOurs).slice(0, load.validators));

const nodeId = fromHex(nodeIdOf(privateKeyFromRaw(fromHex(NODE_KEY))));
const groups = load.hasAllColumns ? spec.config.NUMBER_OF_CUSTODY_GROUPS : load.validators;
const columns = columnsOfGroups(spec, sampledGroups(spec, BigInt(toHex(nodeId)), groups));
const syncSubnets = new Set(
  members.flatMap((member, seat) =>
    validators.has(member) || load.extraSubnets > 0 ? Math.floor(seat / syncSubcommitteeSize(spec)) : [],
  ),
);

const duties = [dutyKey("beacon_block", state.slot + 1, 0)];
for (let index = 0; index < spec.preset.NUMBER_OF_COLUMNS; index++)
  duties.push(dutyKey("data_column_sidecar", state.slot + 1, index));
for (const { block, ballot } of slots) {
  const subnets = new Set([
    ...computeSubscribedSubnets(spec, nodeId, ballot.shuffling.epoch),
    ...Array(load.extraSubnets).keys(),
  ]);
  const traffic = new SlotTraffic(state, ballot, { validators, subnets, syncSubnets, columns });
  traffic.addBlock(block, rows);
  traffic.addVotes();
  traffic.addSyncMessages(members);
  duties.push(...traffic.duties);
  writeFileSync(join(folder, `${block.message.slot}`), serialize(traffic.messages));
  // The library frees its points between turns of the event loop.
  await new Promise(setImmediate);
}

const plan: Plan = {
  genesisTime: Number(anchor.genesisTime),
  genesisValidatorsRoot: anchor.genesisValidatorsRoot,
  firstSlot,
  roots: slots.map(({ ballot }) => toHex(ballot.data.beaconBlockRoot)),
  validators: [...validators],
  duties,
  columns: columnsOfGroups(spec, custodyGroups(spec, BigInt(toHex(nodeId)), spec.config.CUSTODY_REQUIREMENT)),
  blobs: { blobs, commitments, proofs: rows.flatMap((row) => row.proofs) },
};
writeFileSync(join(folder, "plan"), serialize(plan));
