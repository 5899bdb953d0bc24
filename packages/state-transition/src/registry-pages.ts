import { type BeaconState, PAGE_ELEMENTS, PAGE_SHIFT } from "@cresset/state";

/**
 * Walks the registry a page at a time. A pass that reads pages directly is several times faster than one that calls
 * `get` on each column for each of millions of validators. Its inner loop is a function of its own, which is compiled
 * long before the first pass is over.
 */
export function forEachPage(
  { validators }: BeaconState,
  visit: (page: number, first: number, count: number) => void,
): void {
  for (let page = 0, first = 0; first < validators.length; page++, first += PAGE_ELEMENTS) {
    visit(page, first, Math.min(PAGE_ELEMENTS, validators.length - first));
  }
}

/** Walks ascending `indices` in runs that lie on one page. A run is the positions `from` up to `to`. */
export function forEachRun(indices: Uint32Array, visit: (page: number, from: number, to: number) => void): void {
  for (let from = 0, to = 0; from < indices.length; from = to) {
    const page = indices[from] >>> PAGE_SHIFT;
    let limit = Math.min(indices.length, from + PAGE_ELEMENTS);
    for (to = from + 1; to < limit; ) {
      const middle = (to + limit) >>> 1;
      if (indices[middle] >>> PAGE_SHIFT === page) to = middle + 1;
      else limit = middle;
    }
    visit(page, from, to);
  }
}
