export { type BeaconNode, type NodeOptions, startBeaconNode } from "./beacon-node.ts";
export { type DevOptions, type KeyRange, startDevNetwork } from "./dev/dev-network.ts";
export { createDevNetwork, DEV_DEFAULTS } from "./dev/network-folder.ts";
export { GossipJudge } from "./network/gossip-validators.ts";
export { type ReplayReport, replayBlocks } from "./replay.ts";
export type { CheckpointSource } from "./start/anchor-source.ts";
export type { TrustedCheckpoint } from "./start/weak-subjectivity.ts";
export { VERSION } from "./version.ts";
