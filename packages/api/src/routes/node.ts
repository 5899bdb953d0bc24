import { fromHex, toHex } from "@cresset/crypto";
import { ssz } from "@cresset/spec";
import { get } from "../route.ts";
import * as json from "../wire/json.ts";
import { metadata, noMetadata } from "../wire/metadata.ts";
import { list, optional, required } from "../wire/parameters.ts";
import { jsonResponse, statusResponse } from "../wire/responses.ts";
import { hexSchema } from "../wire/schema.ts";

const peerState = json.oneOf(["disconnected", "connecting", "connected", "disconnecting"]);
const direction = json.oneOf(["inbound", "outbound"]);
const bitfield: json.JsonCodec<Uint8Array> = {
  schema: () => hexSchema(),
  toJson: toHex,
  fromJson: (hex) => fromHex(json.text.fromJson(hex)),
};

const identity = json.object({
  peerId: json.text,
  enr: json.text,
  p2pAddresses: json.array(json.text),
  discoveryAddresses: json.array(json.text),
  metadata: json.object({
    seqNumber: ssz.Uint64,
    attnets: bitfield,
    syncnets: json.optional(bitfield),
    custodyGroupCount: json.optional(ssz.Uint64),
  }),
});

const peer = json.object({
  peerId: json.text,
  enr: json.optional(json.text, null),
  lastSeenP2pAddress: json.text,
  state: peerState,
  direction,
});

const peerCount = json.object({
  disconnected: json.ordinal,
  connecting: json.ordinal,
  connected: json.ordinal,
  disconnecting: json.ordinal,
});

const client = json.object({ code: json.text, name: json.text, version: json.text, commit: ssz.Bytes4 });

const syncStatus = json.object({
  headSlot: json.ordinal,
  syncDistance: json.ordinal,
  isSyncing: json.bool,
  isOptimistic: json.bool,
  elOffline: json.bool,
});

export type Peer = json.Decoded<typeof peer>;
export type SyncStatus = json.Decoded<typeof syncStatus>;

export const nodeRoutes = {
  getNodeVersion: get("/eth/v1/node/version", {}, jsonResponse(json.object({ version: json.text }), noMetadata)),
  getNodeVersionV2: get(
    "/eth/v2/node/version",
    {},
    jsonResponse(json.object({ beaconNode: client, executionClient: json.optional(client) }), noMetadata),
  ),
  getHealth: get("/eth/v1/node/health", { syncingStatus: optional(json.ordinal) }, statusResponse),
  getSyncingStatus: get("/eth/v1/node/syncing", {}, jsonResponse(syncStatus, noMetadata)),
  getNetworkIdentity: get("/eth/v1/node/identity", {}, jsonResponse(identity, noMetadata)),
  getPeers: get(
    "/eth/v1/node/peers",
    { state: list(peerState), direction: list(direction) },
    jsonResponse(json.array(peer), metadata("meta")),
  ),
  getPeer: get("/eth/v1/node/peers/{peer_id}", { peerId: required(json.text) }, jsonResponse(peer, noMetadata)),
  getPeerCount: get("/eth/v1/node/peer_count", {}, jsonResponse(peerCount, noMetadata)),
};
