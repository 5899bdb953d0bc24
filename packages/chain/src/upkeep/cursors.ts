// How far an archive's upkeep has got. Without its record, each begins again from genesis.

/** The slot before which the states of dead branches are gone. */
export const SWEPT_NAME = "swept-before";
/** The epoch before which every epoch has its state. */
export const ARCHIVED_NAME = "archived-before";
