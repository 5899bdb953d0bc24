import type { FastifyInstance } from "fastify";
import { METADATA_HEADERS } from "../wire/metadata.ts";

const REQUEST_HEADERS = "accept, authorization, content-type, eth-blob-data-included, eth-consensus-version";
const PREFLIGHT_SECONDS = 3600;

function parseOrigin(text: string): string {
  if (text === "*") return text;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/`) {
    throw new RangeError(`${JSON.stringify(text)} is not an origin: give *, or one like https://example.org:8080`);
  }
  return url.origin;
}

/** Reads `*`, or origins parted by commas. */
export function parseOrigins(text: string): string[] {
  return text.split(",").map((origin) => parseOrigin(origin.trim()));
}

/** Lets web pages from `origins` read the answers. Without this, browsers allow no other origin. */
export function allowOrigins(app: FastifyInstance, origins: readonly string[]): void {
  app.addHook("onRequest", (request, reply, done) => {
    const { origin } = request.headers;
    const allowed = origins.includes("*") ? "*" : origins.find((each) => each === origin);
    reply.raw.setHeader("vary", "origin");
    if (allowed === undefined) return done();
    reply.raw.setHeader("access-control-allow-origin", allowed);
    reply.raw.setHeader("access-control-expose-headers", METADATA_HEADERS.join(", "));
    if (request.method !== "OPTIONS") return done();
    reply.header("access-control-allow-methods", "GET, POST, DELETE");
    reply.header("access-control-allow-headers", REQUEST_HEADERS);
    reply.header("access-control-max-age", PREFLIGHT_SECONDS);
    reply.code(204).send();
  });
}
