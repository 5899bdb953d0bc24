import { randomBytes } from "node:crypto";
import { createKeypair, log2Distance } from "@chainsafe/discv5";
import type { ENR } from "@chainsafe/enr";
import { multiaddr } from "@multiformats/multiaddr";
import { type Endpoint, multiaddrOf } from "../read-record.ts";
import { type NodeAddress, REQUEST_TIMEOUT_MS, type Sessions } from "./sessions.ts";

export type Request = Parameters<Sessions["sendRequest"]>[1];
type Response = Parameters<Sessions["sendResponse"]>[1];
type Pong = Extract<Response, { addr: unknown }>;

/** The library does not export these. */
export const MESSAGE = { ping: 1, pong: 2, findNode: 3, nodes: 4, talkRequest: 5, talkResponse: 6 } as const;
export const MAX_RECORDS_PER_ANSWER = 16;
const MAX_PACKETS_PER_ANSWER = 6;
const MAX_OPEN_REQUESTS = 64;
const REQUEST_ID_BYTES = 8;
/** A handshake and an answer. */
const DEADLINE_MS = 3 * REQUEST_TIMEOUT_MS;

/** A node, and the one of its addresses that we use. */
export interface Contact extends Endpoint {
  readonly record: ENR;
}

/** "busy" means that nothing was sent, which says nothing about the node. */
export type Outcome<Answer> = Answer | "silent" | "busy";

interface OpenRequest {
  readonly node: NodeAddress;
  readonly responses: Response[];
  finish(): void;
}

function idText(id: Uint8Array): string {
  return Buffer.from(id).toString("hex");
}

/** Our requests: one at a time to each node, and each with a deadline. */
export class Requests {
  private readonly open = new Map<string, OpenRequest>();

  constructor(private readonly sessions: Sessions) {
    sessions.on("requestFailed", (id) => this.open.get(idText(id))?.finish());
    sessions.on("response", (node, response) => {
      const request = this.open.get(idText(response.id));
      if (request?.node.nodeId !== node.nodeId) return;
      const total = "total" in response ? Math.min(response.total, MAX_PACKETS_PER_ANSWER) : 1;
      if (request.responses.push(response) >= total) request.finish();
    });
  }

  /** Requests that others provoke may take only half of the room. */
  get isCrowded(): boolean {
    return this.open.size >= MAX_OPEN_REQUESTS / 2;
  }

  async ping(contact: Contact): Promise<Outcome<Pong>> {
    const id = randomBytes(REQUEST_ID_BYTES);
    const responses = await this.send(contact, { type: MESSAGE.ping, id, enrSeq: this.sessions.enr.seq });
    return responses === "busy" ? responses : (responses.find((response) => "addr" in response) ?? "silent");
  }

  async findNodes(contact: Contact, distances: number[]): Promise<Outcome<ENR[]>> {
    const responses = await this.send(contact, {
      type: MESSAGE.findNode,
      id: randomBytes(REQUEST_ID_BYTES),
      distances,
    });
    if (responses === "busy") return responses;
    const packets = responses.filter((response) => "enrs" in response);
    if (packets.length === 0) return "silent";
    return packets
      .flatMap(({ enrs }) => enrs)
      .filter(({ nodeId }) => distances.includes(log2Distance(nodeId, contact.record.nodeId)))
      .slice(0, MAX_RECORDS_PER_ANSWER);
  }

  private async send(contact: Contact, request: Request): Promise<Response[] | "busy"> {
    const { record } = contact;
    const node = { nodeId: record.nodeId, socketAddr: multiaddr(multiaddrOf(contact, "udp")) };
    if (this.open.size >= MAX_OPEN_REQUESTS || this.sessions.isAsking(node)) return "busy";
    const publicKey = createKeypair({ type: "secp256k1", publicKey: record.publicKey });
    return new Promise((resolve) => {
      const responses: Response[] = [];
      const finish = (): void => {
        clearTimeout(deadline);
        this.open.delete(idText(request.id));
        resolve(responses);
      };
      const deadline = setTimeout(finish, DEADLINE_MS);
      this.open.set(idText(request.id), { node, responses, finish });
      // Type 0 is the library's contact with a known record.
      this.sessions.sendRequest({ type: 0, publicKey, nodeAddress: node, enr: record }, request);
    });
  }
}
