/** An index past a list's end, a full list, or a value that is no uint64. The specification calls all three invalid. */
export class StateRangeError extends RangeError {}

/** Bytes that are no beacon state of this network. */
export class StateDecodingError extends Error {}
