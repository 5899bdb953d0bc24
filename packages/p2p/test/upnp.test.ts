// Every search goes to a stand-in gateway on loopback, never to the multicast group.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { findGateway } from "../src/discovery/upnp/gateway.ts";
import { RENEWAL_MS } from "../src/discovery/upnp/port-mapping.ts";
import { startNode, until } from "./discovery-nodes.ts";

const SERVICE = "urn:schemas-upnp-org:service:WANIPConnection:1";
const serviceXml = (type, url) =>
  `<service>\n<serviceType>${type}</serviceType><controlURL>${url}</controlURL></service>`;

async function standIn(behaviour = {}) {
  const gateway = { address: "203.0.113.7", mappings: new Map(), searches: 0, paths: [], ...behaviour };
  const control = (action, body) => {
    const value = (name) => new RegExp(`<New${name}>(.*?)<`).exec(body)[1];
    if (action === "GetExternalIPAddress") return `<NewExternalIPAddress>${gateway.address}</NewExternalIPAddress>`;
    const key = `${value("Protocol")} ${value("ExternalPort")}`;
    if (action === "DeletePortMapping") return gateway.mappings.delete(key) ? "" : 714;
    if (gateway.mappings.get(key) === "another's") return 718;
    if (gateway.isPermanentOnly && value("LeaseDuration") !== "0") return 725;
    gateway.mappings.set(key, `${value("InternalClient")}:${value("InternalPort")} for ${value("LeaseDuration")}`);
    return "";
  };
  const server = createServer(async (request, response) => {
    gateway.paths.push(request.url);
    if (request.url === "/huge") return response.end(serviceXml(SERVICE, "/ip").padEnd(1 << 20));
    if (request.url === "/elsewhere") return response.end(serviceXml(SERVICE, `http://localhost:${port}/lured`));
    if (request.url === "/root") {
      return response.end(serviceXml(SERVICE.replace("IP", "PPP"), "/down") + serviceXml(SERVICE, "/ip"));
    }
    const [service, action] = JSON.parse(request.headers.soapaction).split("#");
    const result = request.url === "/ip" && service === SERVICE ? control(action, await text(request)) : 501;
    if (typeof result === "number") response.writeHead(500).end(`<errorCode>${result}</errorCode>`);
    else response.end(`<s:Envelope><s:Body><u:${action}Response>${result}</u:${action}Response></s:Body></s:Envelope>`);
  }).listen(0, "127.0.0.1");
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  await Promise.all([once(server, "listening"), once(socket, "listening")]);
  const { port } = server.address();
  socket.on("message", (message, sender) => {
    gateway.searches++;
    if (!/^M-SEARCH .*InternetGatewayDevice:1\r\n\r\n$/s.test(message)) return;
    for (const place of [...(gateway.decoys ?? []), "127.0.0.1:PORT/root"]) {
      const reply = `HTTP/1.1 200 OK\r\nLocation: http://${place.replace("PORT", port)}\r\n\r\n`;
      socket.send(reply, sender.port, sender.address);
    }
  });
  onTestFinished(() => {
    server.close();
    socket.close();
  });
  return Object.assign(gateway, { group: { host: "127.0.0.1", port: socket.address().port } });
}

/** Its TCP and QUIC listeners are said to be on every interface. */
function nodeBehind(gateway, options, advertisedHost = "0.0.0.0") {
  return startNode({ disableUpnp: false, ...options }, { gatewaySearch: gateway.group, advertisedHost });
}

describe("UPnP", () => {
  it("maps our ports, advertises the gateway's address, renews both, and cleans up", async () => {
    const gateway = await standIn();
    const node = await nodeBehind(gateway, { enrTcpPort: 19_000 });
    const expected = { "TCP 19000": "127.0.0.1:9000 for 3600", "UDP 9001": "127.0.0.1:9001 for 3600" };
    await until(() => node.record().ip === "203.0.113.7");
    expect(Object.fromEntries(gateway.mappings)).toEqual(expected);

    gateway.mappings.clear();
    gateway.address = "203.0.113.8";
    node.clock.set(node.clock.now() + RENEWAL_MS);
    await until(() => node.record().ip === "203.0.113.8");
    expect(Object.fromEntries(gateway.mappings)).toEqual(expected);
    await node.discovery.close();
    expect(gateway.mappings.size).toBe(0);
  });

  it("takes a permanent lease if it must, leaves another's port alone, and advertises no private address", async () => {
    const gateway = await standIn({ isPermanentOnly: true, mappings: new Map([["TCP 9000", "another's"]]) });
    const node = await nodeBehind(gateway, { enablePrivateDiscovery: false });
    await until(() => node.lines.some(({ failures }) => /tcp 9000: .* error 718/.test(failures)));
    expect(gateway.mappings.get("UDP 9001")).toBe("127.0.0.1:9001 for 0");
    expect(node.record().ip).toBe("127.0.0.1");
    await node.discovery.close();
    expect([...gateway.mappings.keys()]).toEqual(["TCP 9000"]);
  });

  it("passes over devices that point elsewhere or answer at great length", async () => {
    const decoys = ["localhost:PORT/lured", "127.0.0.1:PORT/elsewhere", "127.0.0.1:PORT/huge", "["];
    const gateway = await standIn({ decoys });
    const found = await findGateway("127.0.0.1", gateway.group, new AbortController().signal);
    expect(found.localHost).toBe("127.0.0.1");
    expect(gateway.paths).toEqual(["/elsewhere", "/huge", "/root", "/down", "/ip"]);
  });

  it("does not run on loopback, or when it or discovery is disabled", async () => {
    const gateway = await standIn();
    await Promise.all([
      nodeBehind(gateway, {}, "127.0.0.1"),
      nodeBehind(gateway, { disableUpnp: true }),
      nodeBehind(gateway, { disableDiscovery: true }),
    ]);
    // The stand-in reads in order, so any search of theirs is counted before these two.
    await findGateway("127.0.0.1", gateway.group, new AbortController().signal);
    expect(gateway.searches).toBe(2);
  });
});
