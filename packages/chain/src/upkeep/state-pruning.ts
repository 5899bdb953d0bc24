// Which stored states stay. Any that a kept state lies on stays with it.
import { Batch, isSameId, type SlotAndRoot, type StateEntry } from "@cresset/storage";
import type { ChainContext } from "../context.ts";
import { TOP_LAYER } from "../states/layers.ts";
import { stateKey } from "../states/state-cache.ts";
import { SWEPT_NAME } from "./cursors.ts";

/** Without finality, the older states thin out to one in 16 epochs. */
const NEWEST_UNFINALIZED_STATES = 32;
/** Callers of the API often ask for states that have just become final. */
const FINALIZED_EPOCHS = 16;
const STATES_PER_STEP = 256;

function unfinalizedToKeep({ states, forkChoice, retention }: ChainContext): StateEntry[] {
  const checkpoints = [forkChoice.finalized, forkChoice.justified].map((each) => states.idOfCheckpoint(each));
  const alive = states.onDisk.filter(({ root }) => forkChoice.get(root) !== undefined);
  return alive.filter(
    (entry, position) =>
      retention.archive ||
      entry.layer < TOP_LAYER ||
      position >= alive.length - NEWEST_UNFINALIZED_STATES ||
      checkpoints.some((checkpoint) => isSameId(checkpoint, entry)),
  );
}

async function withBases({ states }: ChainContext, ids: readonly (SlotAndRoot | undefined)[]): Promise<StateEntry[]> {
  const entries = new Map<string, StateEntry>();
  for (const id of ids)
    for (const entry of (id && (await states.stored.lineage(id))) ?? []) entries.set(stateKey(entry), entry);
  return [...entries.values()];
}

/** Says whether there is more to do. It must run in the keeper's turn. */
export async function pruneStates(context: ChainContext): Promise<boolean> {
  const { spec, store, states, forkChoice, anchor, retention } = context;
  const { stored } = states;
  const finalSlot = forkChoice.blocks[0].slot;
  const unfinalized = unfinalizedToKeep(context);
  const newest = await stored.latestFinal(finalSlot - 1);
  const previous = newest && (await stored.latestFinal(newest.slot - 1));
  const needed = await withBases(context, [...unfinalized, newest, previous]);
  const isWanted = async (entry: StateEntry): Promise<boolean> => {
    if (needed.some((each) => isSameId(each, entry))) return true;
    if (entry.slot > finalSlot || !(await stored.isCanonical(entry))) return false;
    if (entry.slot === 0 || isSameId(entry, { root: anchor.root, slot: anchor.stateSlot })) return true;
    if (retention.archive) return entry.layer < TOP_LAYER || entry.slot === spec.startSlot(spec.epochAt(entry.slot));
    return entry.slot >= finalSlot - spec.startSlot(FINALIZED_EPOCHS);
  };

  const sweptBefore = await store.json<number>(SWEPT_NAME);
  const old = await store.states.between(retention.archive ? sweptBefore : 0, finalSlot, STATES_PER_STEP);
  const entries = [...old, ...(await store.states.between(finalSlot))];
  const wanted: StateEntry[] = [];
  for (const entry of entries) if (await isWanted(entry)) wanted.push(entry);
  const kept = new Set((await withBases(context, wanted)).map(stateKey));
  // In an archive, a state whose base is lost waits for that to be replayed.
  for (const entry of retention.archive ? wanted : []) kept.add(stateKey(entry));
  const surplus = entries.filter((entry) => !kept.has(stateKey(entry)));
  states.onDisk = states.onDisk.filter((entry) => entry.slot >= finalSlot && kept.has(stateKey(entry)));
  await store.states.remove(surplus);

  const isCutShort = old.length === STATES_PER_STEP;
  const swept = retention.archive ? (isCutShort ? old[old.length - 1].slot : finalSlot) : undefined;
  if (swept !== sweptBefore) {
    await store.commit(
      swept === undefined ? new Batch().deleteMetadata(SWEPT_NAME) : new Batch().putJson(SWEPT_NAME, swept),
    );
  }
  return isCutShort && (surplus.length > 0 || swept !== sweptBefore);
}

/** With a spare of each file that the states of a restart lie on, no single damaged file can stop one. */
export async function keepSpares(context: ChainContext): Promise<void> {
  const { store, states, forkChoice } = context;
  const final = await states.stored.latestFinal(forkChoice.blocks[0].slot);
  const footing = await withBases(context, [final, states.onDisk.at(0)]);
  const newest = await withBases(context, [states.onDisk.at(-1)]);
  // The newest state itself is an epoch of replay from the one before.
  const bases = newest.filter((entry) => entry.layer < TOP_LAYER && !footing.some((each) => isSameId(each, entry)));
  await store.states.keepSpares([...footing, ...bases]);
}
