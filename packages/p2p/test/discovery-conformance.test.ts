import { execFile, execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createKeypair, Session } from "@chainsafe/discv5";
import { decodePacket, encodeChallengeData, encodePacket } from "@chainsafe/discv5/packet";
import { ENR, SignableENR } from "@chainsafe/enr";
import { fromHex, toHex } from "@cresset/crypto";
import { ManualClock } from "@cresset/spec";
import { multiaddr } from "@multiformats/multiaddr";
import { describe, expect, it } from "vitest";
// The library does not export these, which its sessions call.
import * as primitives from "../../../node_modules/@chainsafe/discv5/lib/session/crypto.js";
import { hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { readBootNodes } from "../src/discovery/options.ts";
import { OwnRecord } from "../src/discovery/own-record.ts";
import { endpointsOf } from "../src/discovery/read-record.ts";
import { addressEntries } from "../src/discovery/record-entries.ts";
import { Sessions } from "../src/discovery/thread/sessions.ts";
import { UdpTransport } from "../src/discovery/thread/udp-transport.ts";
import { startNode } from "./discovery-nodes.ts";

function hasDevp2p() {
  if (!hasSharedData("go-ethereum's discv5 suite")) return false;
  if (spawnSync("go", ["version"]).status === 0) return true;
  console.warn("Skipping go-ethereum's discv5 suite: Go is not installed");
  return false;
}

describe.runIf(hasDevp2p())("go-ethereum's discv5 suite", () => {
  // The suite waits only 300 ms for each packet, which a busy machine can miss. One run must pass all ten.
  it("passes 10 of 10", { retry: 3, timeout: 600_000 }, async () => {
    const program = execFileSync(join(SHARED, "peers/geth/tool"), ["devp2p"], { encoding: "utf8", stdio: "pipe" });
    const { discovery } = await startNode();
    const words = ["discv5", "test", "-listen1", "127.0.0.1", "-listen2", "127.0.0.2", discovery.record];
    const output = await new Promise((resolve) => execFile(program.trim(), words, (_, stdout) => resolve(stdout)));
    expect(output).toContain("10/10 tests passed");
  });
});

describe.runIf(hasSharedData("the record and wire vectors"))("vectors", () => {
  const read = (name) => readFileSync(join(SHARED, "suites", name), "utf8");
  /** The named values and the packet between a heading and the next. */
  function vector(heading) {
    const text = read("discv5-wire-test-vectors.md")
      .split(heading)[1]
      .split(/\n(?:##|Ping |WHOAREYOU )/)[0];
    const values = [...text.matchAll(/([\w.-]+)(?: =|:) (0x\w+|\d+)$/gm)].map(([, name, value]) => [
      name,
      value.startsWith("0x") ? fromHex(value) : BigInt(value),
    ]);
    return { ...Object.fromEntries(values), packet: fromHex((text.match(/(?<=^ {4})[0-9a-f]+$/gm) ?? []).join("")) };
  }
  const idText = (bytes) => toHex(bytes).slice(2);
  const recordOf = (name) => SignableENR.createV4(vector("## Packet Encodings")[`node-${name}-key`]);
  const source = multiaddr("/ip4/127.0.0.1/udp/30303");

  /** Node B's sessions and transport, with no socket. */
  async function receiver() {
    const transport = new UdpTransport();
    const sessions = new Sessions(recordOf("b"), transport);
    const [requests, sent] = [[], []];
    sessions.on("request", (_, { type, id, enrSeq }) => requests.push([type, toHex(id), enrSeq]));
    transport.send = async (_, __, packet) => sent.push(packet);
    transport.receiveAs(sessions.enr.nodeId, { admit: (_, handle) => handle() });
    await sessions.start();
    const node = { nodeId: recordOf("a").nodeId, socketAddr: source };
    const key = `${node.nodeId}:${idText(source.bytes)}`;
    const receive = (bytes) => transport.receive(bytes, { address: "127.0.0.1", port: 30_303 });
    return { sessions, requests, sent, node, key, receive };
  }

  it("signs and reads the example record", () => {
    const text = read("enr-test-vector.md");
    const [record] = /enr:\S+/.exec(text);
    const ports = [{ transport: "udp", host: "127.0.0.1", port: 30_303 }];
    const own = new OwnRecord(fromHex(/^ {4}(\w{64})$/m.exec(text)[1]), undefined, new ManualClock(0));
    expect(own.with(addressEntries(ports, {}, { resolved: [], observed: [] }))).toBe(record);
    const decoded = ENR.decodeTxt(readBootNodes({ bootNodes: [record] })[0]);
    expect(decoded.nodeId).toBe(/node ID is `(\w+)`/.exec(text)[1]);
    expect(endpointsOf(decoded, "udp")).toEqual([{ host: "127.0.0.1", port: 30_303 }]);
  });

  it("reads a ping", async () => {
    const values = vector("(flag 0):");
    const { sessions, requests, key, receive } = await receiver();
    sessions.sessions.set(key, new Session({ keys: { decryptionKey: values["read-key"] } }));
    receive(values.packet);
    expect(requests).toEqual([[1, toHex(values["ping.req-id"]), values["ping.enr-seq"]]]);
  });

  it("reads and writes a challenge", async () => {
    const values = vector("(flag 1):");
    const { sessions, sent, node, key } = await receiver();
    const { maskingIv, header } = decodePacket(idText(values["dest-node-id"]), values.packet);
    expect(toHex(encodeChallengeData(maskingIv, header))).toBe(toHex(values["whoareyou.challenge-data"]));
    sessions.activeChallenges.set(key, { data: values["whoareyou.challenge-data"] });
    sessions.sendChallenge(node, new Uint8Array(12), null);
    expect(toHex(encodePacket(idText(values["dest-node-id"]), sent[0]))).toBe(toHex(values.packet));
  });

  it.each(["(flag 2):", "(flag 2, with ENR):"])("completes the handshake %s", async (heading) => {
    const values = vector(heading);
    const { sessions, requests, node, key, receive } = await receiver();
    const known = values["whoareyou.enr-seq"] > 0n ? recordOf("a").toENR() : null;
    sessions.sendChallenge(node, values["whoareyou.request-nonce"], known);
    // Only the challenge's two random parts are replaced.
    const { data } = sessions.activeChallenges.get(key);
    data.fill(0, 0, 16).set(values["whoareyou.id-nonce"], 39);
    expect(toHex(data)).toBe(toHex(values["whoareyou.challenge-data"]));
    receive(values.packet);
    expect(requests).toEqual([[1, toHex(values["ping.req-id"]), values["ping.enr-seq"]]]);
    expect(toHex(sessions.sessions.get(key).keys.decryptionKey)).toBe(toHex(values["read-key"]));
  });

  it("agrees on secrets, keys, signatures and ciphertext", () => {
    const secret = (privateKey) => createKeypair({ type: "secp256k1", privateKey });
    const open = (publicKey) => createKeypair({ type: "secp256k1", publicKey });
    const ecdh = vector("### ECDH");
    expect(toHex(secret(ecdh["secret-key"]).deriveSecret(open(ecdh["public-key"])))).toBe(toHex(ecdh["shared-secret"]));

    const keys = vector("### Key Derivation");
    const shared = secret(keys["ephemeral-key"]).deriveSecret(open(keys["dest-pubkey"]));
    const ids = [keys["node-id-a"], keys["node-id-b"]].map(idText);
    const derived = primitives.deriveKey(shared, ...ids, keys["challenge-data"]);
    expect(derived.map(toHex)).toEqual([keys["initiator-key"], keys["recipient-key"]].map(toHex));

    const proof = vector("### ID Nonce Signing");
    const signed = [proof["challenge-data"], proof["ephemeral-pubkey"], idText(proof["node-id-B"])];
    expect(toHex(primitives.idSign(secret(proof["static-key"]), ...signed))).toBe(toHex(proof["id-signature"]));

    const cipher = vector("### Encryption/Decryption");
    const sealed = primitives.encryptMessage(cipher["encryption-key"], cipher.nonce, cipher.pt, cipher.ad);
    expect(toHex(sealed)).toBe(toHex(cipher["message-ciphertext"]));
  });
});
