import { multiaddrToObject, multiaddrToSocketAddress } from "@chainsafe/discv5";
import type { ENR } from "@chainsafe/enr";
import { reachOf } from "../address-filter.ts";
import type { NodeTable } from "./node-table.ts";
import { MAX_RECORDS_PER_ANSWER, MESSAGE, type Request } from "./requests.ts";
import type { NodeAddress, Sessions } from "./sessions.ts";

/** Three of the largest records fit in a packet of 1280 bytes. */
const RECORDS_PER_PACKET = 3;
/** Some clients read no further. */
const MAX_PACKETS = 5;

function recordsAt(distances: readonly number[], asker: string, sessions: Sessions, table: NodeTable): ENR[] {
  const isPublic = reachOf(asker) === "public";
  const records: ENR[] = [];
  for (const distance of new Set(distances.filter((each) => each <= 256))) {
    if (records.length >= MAX_RECORDS_PER_ANSWER) break;
    if (distance === 0) records.push(sessions.enr.toENR());
    const contacts = table.atDistance(distance).filter(({ host }) => !isPublic || reachOf(host) === "public");
    records.push(...contacts.map(({ record }) => record));
  }
  return records.slice(0, RECORDS_PER_PACKET * MAX_PACKETS);
}

export function answer(node: NodeAddress, request: Request, sessions: Sessions, table: NodeTable): void {
  const { id } = request;
  if ("enrSeq" in request) {
    const addr = multiaddrToSocketAddress(node.socketAddr);
    sessions.sendResponse(node, { type: MESSAGE.pong, id, enrSeq: sessions.enr.seq, addr });
  } else if ("protocol" in request) {
    // An empty answer says that we do not know the protocol.
    sessions.sendResponse(node, { type: MESSAGE.talkResponse, id, response: new Uint8Array() });
  } else if ("distances" in request) {
    const records = recordsAt(request.distances, multiaddrToObject(node.socketAddr).host, sessions, table);
    const total = Math.max(1, Math.ceil(records.length / RECORDS_PER_PACKET));
    for (let packet = 0; packet < total; packet++) {
      const enrs = records.splice(0, RECORDS_PER_PACKET);
      sessions.sendResponse(node, { type: MESSAGE.nodes, id, total, enrs });
    }
  }
}
