// An Internet Gateway Device of version 1 or 2. Anyone on the local network can pose as one, so nothing is trusted.
import { createSocket } from "node:dgram";
import { on, once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { reachOf } from "../address-filter.ts";
import type { Endpoint } from "../read-record.ts";

export const SSDP_GROUP: Endpoint = { host: "239.255.255.250", port: 1900 };

const SEARCH_MS = 4000;
const CALL_MS = 3000;
/** Real descriptions are under 20 KiB. */
const MAX_BODY_BYTES = 128 * 1024;
const MAX_DEVICES = 8;
const CONNECTION_SERVICE = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:\d$/;

export class GatewayRefusal extends Error {
  constructor(
    action: string,
    readonly code: number,
  ) {
    super(`the gateway refused ${action} with error ${code}`);
  }
}

/** The few values that we read are plain text in elements of their own. */
function textOf(xml: string, element: string): string | undefined {
  return new RegExp(`<(?:\\w{1,16}:)?${element}(?: [^<>]{0,200})?>([^<]{0,500})<`).exec(xml)?.[1].trim();
}

interface Reply {
  readonly status: number;
  readonly body: string;
  /** Our address on the gateway's network. */
  readonly localHost: string;
}

async function exchange(url: URL, localAddress: string, soap?: { action: string; body: string }): Promise<Reply> {
  const headers = soap && { "Content-Type": 'text/xml; charset="utf-8"', SOAPAction: `"${soap.action}"` };
  const signal = AbortSignal.timeout(CALL_MS);
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const options = { method: soap ? "POST" : "GET", headers, localAddress, signal, agent: false };
    request(url, options, resolve).on("error", reject).end(soap?.body);
  });
  const localHost = response.socket.localAddress ?? localAddress;
  let body = "";
  for await (const chunk of response.setEncoding("latin1")) {
    body += chunk;
    if (body.length > MAX_BODY_BYTES) throw new RangeError(`the gateway's answer is over ${MAX_BODY_BYTES} bytes`);
  }
  return { status: response.statusCode ?? 0, body, localHost };
}

/** A device may send us only to itself. */
function urlAt(host: string, text: string | undefined, base?: string): URL | undefined {
  const url = text !== undefined && URL.canParse(text, base) ? new URL(text, base) : undefined;
  return url?.protocol === "http:" && url.hostname === host ? url : undefined;
}

export class Gateway {
  constructor(
    private readonly controlUrl: URL,
    private readonly service: string,
    readonly localHost: string,
  ) {}

  async externalAddress(): Promise<string> {
    return textOf(await this.call("GetExternalIPAddress", {}), "NewExternalIPAddress") ?? "";
  }

  /** Some gateways need the values in the standard's order. */
  async call(action: string, values: Record<string, string | number>): Promise<string> {
    const elements = Object.entries(values).map(([name, value]) => `<${name}>${value}</${name}>`);
    const body = [
      '<?xml version="1.0"?>',
      '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"',
      ' s:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/">',
      `<s:Body><u:${action} xmlns:u="${this.service}">${elements.join("")}</u:${action}></s:Body></s:Envelope>`,
    ].join("");
    const reply = await exchange(this.controlUrl, this.localHost, { action: `${this.service}#${action}`, body });
    if (reply.status === 200) return reply.body;
    throw new GatewayRefusal(action, Number(textOf(reply.body, "errorCode") ?? reply.status));
  }
}

/** A device may list connections that are down, and those have no address. */
async function connectedService(location: URL, localAddress: string): Promise<Gateway | undefined> {
  const { body, localHost } = await exchange(location, localAddress);
  const base = textOf(body, "URLBase") || location.href;
  const services = body.split("</service>").flatMap((xml) => {
    const type = textOf(xml, "serviceType") ?? "";
    const controlUrl = urlAt(location.hostname, textOf(xml, "controlURL")?.replaceAll("&amp;", "&"), base);
    return controlUrl && CONNECTION_SERVICE.test(type) ? [new Gateway(controlUrl, type, localHost)] : [];
  });
  for (const gateway of services.slice(0, 3)) {
    if (reachOf(await gateway.externalAddress().catch(() => "")) !== "none") return gateway;
  }
  return undefined;
}

/** Gives nothing if no gateway answers in time, or on `stop`. */
export async function findGateway(localHost: string, group: Endpoint, stop: AbortSignal): Promise<Gateway | undefined> {
  const socket = createSocket("udp4");
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), SEARCH_MS);
  const signal = AbortSignal.any([stop, deadline.signal]);
  try {
    await once(socket.bind(0, localHost), "listening");
    socket.on("error", () => {});
    for (const version of [1, 2]) {
      const target = `ST: urn:schemas-upnp-org:device:InternetGatewayDevice:${version}`;
      const lines = [
        "M-SEARCH * HTTP/1.1",
        `HOST: ${group.host}:${group.port}`,
        'MAN: "ssdp:discover"',
        "MX: 2",
        target,
      ];
      socket.send(`${lines.join("\r\n")}\r\n\r\n`, group.port, group.host, () => {});
    }
    const tried = new Set<string>();
    for await (const [bytes, { address }] of on(socket, "message", { signal })) {
      const location = urlAt(address, /^location:[ \t]*(\S+)/im.exec(String(bytes))?.[1]);
      if (signal.aborted || tried.size >= MAX_DEVICES) break;
      if (location === undefined || tried.has(location.href) || ["public", "none"].includes(reachOf(address))) continue;
      tried.add(location.href);
      const gateway = await connectedService(location, localHost).catch(() => undefined);
      if (gateway !== undefined) return gateway;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    clearTimeout(timer);
    socket.close();
  }
  return undefined;
}
