import { type BeaconState, PAGE_ELEMENTS } from "@cresset/state";

/**
 * Walks the registry a page at a time. A pass that reads pages directly is several times faster than one that calls
 * `get` on each column for each of millions of validators.
 */
export function forEachPage(
  { validators }: BeaconState,
  visit: (page: number, first: number, count: number) => void,
): void {
  for (let page = 0, first = 0; first < validators.length; page++, first += PAGE_ELEMENTS) {
    visit(page, first, Math.min(PAGE_ELEMENTS, validators.length - first));
  }
}
