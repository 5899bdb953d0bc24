export type { Gossip, GossipChain, GossipOptions, GossipValidators } from "./gossip.ts";
export { GOSSIP_THRESHOLDS } from "./scoring.ts";
export type { AttesterSubnetDuty, SyncSubnetDuty } from "./subnet-duties.ts";
export type { Subnets } from "./subscriptions.ts";
export type { TopicMessages, TopicName } from "./topics.ts";
