import { existsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { toHex } from "@cresset/crypto";
import { computeForkDigest, localSpec, ManualClock } from "@cresset/spec";
import { describe, expect, it } from "vitest";
import { loadNodeKey } from "../src/node-key.ts";
import { GENESIS_TIME, metadataOf, ROOT, startNode, temporaryFolder, until } from "./discovery-nodes.ts";

const offline = (options, setup) => startNode({ disableDiscovery: true, ...options }, setup);
const entriesOf = (node, ...keys) => keys.map((key) => toHex(node.record().kvs.get(key)));

describe("our record", () => {
  it("is renewed when the metadata or the fork changes, and only then", async () => {
    const spec = localSpec({ preset: "minimal", fork: "fulu", forkEpochs: { gloas: 3 } });
    const digestAt = (epoch) => toHex(computeForkDigest(spec, ROOT, epoch));
    const version = toHex(spec.forks.gloas.version).slice(2);
    const node = await offline({}, { spec });
    const { seq } = node.record();
    expect(entriesOf(node, "eth2", "nfd")).toEqual([`${digestAt(0)}${version}0300000000000000`, digestAt(3)]);
    node.discovery.setMetadata(metadataOf());
    expect(node.record().seq).toBe(seq);

    node.discovery.setMetadata(metadataOf({ attnets: [0, 9], syncnets: [3], groups: 128n }));
    expect(entriesOf(node, "attnets", "syncnets", "cgc")).toEqual(["0x0102000000000000", "0x08", "0x80"]);
    expect(node.record().seq).toBe(seq + 1n);
    node.clock.set(node.slotClock.startOf(spec.startSlot(3)));
    expect(entriesOf(node, "eth2", "nfd")).toEqual([`${digestAt(3)}${version}ffffffffffffffff`, "0x00000000"]);
    expect(node.record().seq).toBeGreaterThan(seq + 1n);
  });

  it("keeps its number rising across restarts, when the clock steps back and when the file is damaged", async () => {
    const recordFile = join(temporaryFolder(), "node.enr");
    const key = await loadNodeKey(undefined);
    const restart = (seconds, options) =>
      offline({ recordFile, ...options }, { key, clock: new ManualClock((GENESIS_TIME + seconds) * 1000) });
    const { seq } = (await restart(1000)).record();
    expect((await restart(2000)).record().seq).toBe(seq);
    expect((await restart(0, { enrTcpPort: 80 })).record().seq).toBe(seq + 1n);
    writeFileSync(recordFile, "enr:-");
    const mended = await restart(3000);
    expect(mended.record().seq).toBeGreaterThan(seq + 1n);
    expect(mended.lines[0].msg).toMatch(/Cannot read our last node record/);
  });

  it("says what the operator says, within 300 bytes", async () => {
    const options = { enrAddresses: ["203.0.113.5", "2001:DB8::5"], enrTcpPort: 80, enrQuicPort: 443 };
    const node = await offline({ ...options, listenAddresses: ["127.0.0.1", "::1"] });
    const { ip, ip6, quic, tcp6, quic6 } = node.record();
    expect([ip, ip6, quic, tcp6, quic6]).toEqual(["203.0.113.5", "2001:db8::5", 443, 9000, 9001]);
    expect(entriesOf(node, "tcp")).toEqual(["0x50"]);
    // `udp` and `udp6` take 15 more.
    expect(node.record().encode().length + 15).toBeLessThan(300);
    expect((await offline({ enrTcpPort: 80, listenAddresses: ["::1"] })).record().tcp6).toBe(80);
  });

  it("follows a host name, and outlasts a name service that fails", async () => {
    const answers = [undefined, ["2001:db8::1", "203.0.113.1"], undefined, ["203.0.113.2"]];
    const resolveHost = async () => answers.shift() ?? Promise.reject(new Error("EAI_AGAIN"));
    const node = await offline({ enrAddresses: ["node.example"] }, { resolveHost });
    expect(node.lines[0]).toMatchObject({ name: "node.example", cause: "EAI_AGAIN" });
    for (const expected of ["203.0.113.1", "203.0.113.1", "203.0.113.2"]) {
      node.clock.set(node.clock.now() + 300_000);
      await new Promise(setImmediate);
      await until(() => node.record().ip === expected);
    }
    expect([answers, node.record().ip6]).toEqual([[], undefined]);
  });

  it.each([
    [{ enrAddresses: ["10.0.0.256"] }, /--enr-address: "10.0.0.256" is not an IP address or a host name/],
    [{ enrAddresses: ["node.example:9000"] }, /--enr-address: .* is not an IP address or a host name/],
    [{ enrAddresses: ["10.0.0.1", "10.0.0.2"] }, /--enr-address: give at most one IPv4/],
    [{ enrUdpPort: 70_000 }, /--enr-udp-port/],
    [{ bootNodes: ["/ip4/127.0.0.1/udp/1"] }, /--boot-nodes: .* does not begin with "enr:"/],
    [{ bootNodes: ["enr:AAAA"] }, /--boot-nodes: "enr:AAAA" is not a usable node record/],
    [{ denyList: ["10.0.0.0/33"] }, /--p2p-denylist: "10.0.0.0\/33"/],
  ])("refuses %j", (options, message) => expect(offline(options)).rejects.toThrow(message));
});

describe("a supplied node key", () => {
  const secret = Uint8Array.from({ length: 32 }, (_, index) => index * 8);
  const digits = toHex(secret).slice(2);
  function load(contents) {
    const folder = temporaryFolder();
    const [own, supplied] = [join(folder, "own"), join(folder, "supplied")];
    if (contents !== undefined) writeFileSync(supplied, contents, { mode: 0o440 });
    return { own, supplied, key: loadNodeKey(own, supplied) };
  }

  it.each([
    ["raw", secret],
    ["bare", digits],
    ["quoted", `\ufeff "0x${digits.toUpperCase()}" \r\n`],
    ["UTF-16", Buffer.from(`\ufeff${digits}\r\n`, "utf16le")],
  ])("is read %s, and left as it is", async (_, contents) => {
    const { own, supplied, key } = load(contents);
    expect(toHex((await key).raw)).toBe(toHex(secret));
    expect([existsSync(own), statSync(supplied).mode & 0o777]).toEqual([false, 0o440]);
  });

  it.each([
    ["missing", undefined, /no such file/],
    ["half of its digits", digits.slice(0, 32), /not a node key/],
    ["zero", new Uint8Array(32), /not a node key/],
    ["past the curve's order", "f".repeat(64), /not a node key/],
  ])("is refused when %s", (_, contents, message) => expect(load(contents).key).rejects.toThrow(message));
});
