// Who is active changes on few of the registry's pages in an epoch, so only those are read again.
import { type BeaconState, Memo, PAGE_ELEMENTS, uint64In } from "@cresset/state";
import { forEachPage } from "../registry-pages.ts";

/** What was found on one page, which holds for the epochs `from` up to `until`. */
interface PageRoll {
  readonly activations: Uint32Array;
  readonly exits: Uint32Array;
  readonly count: number;
  readonly from: number;
  readonly until: number;
  readonly activeCount: number;
}

interface Roll {
  readonly pages: readonly PageRoll[];
  readonly indices: Uint32Array;
}

const rollMemo = new Memo<Roll>();
const found = new Uint32Array(PAGE_ELEMENTS);

/** Leaves the page's active validators in `found`. */
function readPage(activations: Uint32Array, exits: Uint32Array, first: number, count: number, epoch: number): PageRoll {
  let from = 0;
  let until = Number.POSITIVE_INFINITY;
  let activeCount = 0;
  for (let offset = 0; offset < count; offset++) {
    const activation = uint64In(activations, offset);
    const exit = uint64In(exits, offset);
    if (activation > epoch) {
      if (activation < until) until = activation;
    } else if (exit > epoch) {
      found[activeCount++] = first + offset;
      if (activation > from) from = activation;
      if (exit < until) until = exit;
    } else if (exit > from) {
      from = exit;
    }
  }
  return { activations, exits, count, from, until, activeCount };
}

/** As the registry is now. For reading only. */
export function findActiveIndices(state: BeaconState, epoch: number): Uint32Array {
  const activations = state.validators.activationEpoch.snapshot();
  const exits = state.validators.exitEpoch.snapshot();
  const known = rollMemo.get(state);
  const pages: PageRoll[] = [];
  const parts: Uint32Array[] = [];
  let knownStart = 0;
  forEachPage(state, (page, first, count) => {
    const old = known?.pages[page];
    const isSame = old?.activations === activations[page] && old.exits === exits[page] && old.count === count;
    if (known !== undefined && isSame && old.from <= epoch && epoch < old.until) {
      pages.push(old);
      parts.push(known.indices.subarray(knownStart, knownStart + old.activeCount));
    } else {
      pages.push(readPage(activations[page], exits[page], first, count, epoch));
      parts.push(found.slice(0, pages[page].activeCount));
    }
    knownStart += old?.activeCount ?? 0;
  });
  if (known?.pages.length === pages.length && pages.every((page, at) => page === known.pages[at])) return known.indices;

  const indices = new Uint32Array(parts.reduce((total, part) => total + part.length, 0));
  let end = 0;
  for (const part of parts) {
    indices.set(part, end);
    end += part.length;
  }
  return rollMemo.set(state, { pages, indices }).indices;
}
