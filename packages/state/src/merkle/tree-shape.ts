/** How chunks are arranged under a root. */
export type TreeShape =
  /** One binary tree with room for 2^`depth` chunks. */
  | { readonly kind: "classic"; readonly depth: number }
  /** A chain of subtrees with room for 1, 4, 16, 64... chunks. */
  | { readonly kind: "progressive" };

export const CHUNK_BYTES = 32;

export function depthFor(chunkCount: number): number {
  let depth = 0;
  while (2 ** depth < chunkCount) depth++;
  return depth;
}

/** The first chunk of a progressive tree's subtree `position`: 0, 1, 5, 21, 85, 341... */
export function progressiveStart(position: number): number {
  return (4 ** position - 1) / 3;
}
