export { loadNodeKey, nodeIdOf } from "../node-key.ts";
export { AddressFilter, type AddressListOptions } from "./address-filter.ts";
export type { Wants } from "./calls.ts";
export { Discovery, type DiscoveryParts } from "./discovery.ts";
export type { DiscoveryOptions } from "./options.ts";
export type { Candidate } from "./read-record.ts";
