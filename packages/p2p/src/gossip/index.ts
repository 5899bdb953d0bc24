export type { Gossip, GossipValidators } from "./gossip.ts";
