import { readFile } from "node:fs/promises";
import { ApiError } from "@cresset/api";
import { packageFile } from "@cresset/crypto";
import type { FastifyInstance } from "fastify";
import { collectStatus } from "./collect.ts";
import { validatorViews } from "./monitor-view.ts";
import type { DashboardParts } from "./parts.ts";
import { STATUS_PATH } from "./status.ts";

/** However many pages are open, the node looks itself over no more often than this. */
const STATUS_LIFE_MS = 400;

const HEADERS = {
  "content-security-policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join("; "),
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cache-control": "no-cache",
} as const;

const ASSETS = [
  ["/", "index.html", "text/html; charset=utf-8"],
  ["/cresset/app.js", "app.js", "text/javascript; charset=utf-8"],
  ["/cresset/app.css", "app.css", "text/css; charset=utf-8"],
  ["/cresset/icon.svg", "icon.svg", "image/svg+xml"],
] as const;

/** Gives a function that adds the page and its data to the Beacon API's server. */
export function dashboardRoutes(parts: DashboardParts): (app: FastifyInstance) => void {
  const { chain, monitor } = parts;
  const firstSlot = chain.head.slot;
  let latest: { at: number; json: string } | undefined;

  return (app) => {
    for (const [path, file, type] of ASSETS) {
      let contents: Buffer | undefined;
      app.get(path, async (_request, reply) => {
        contents ??= await readFile(packageFile(`dist/dashboard/${file}`));
        return reply.headers(HEADERS).type(type).send(contents);
      });
    }
    app.get(STATUS_PATH, (_request, reply) => {
      const at = chain.clock.clock.now();
      if (latest === undefined || Math.abs(at - latest.at) >= STATUS_LIFE_MS)
        latest = { at, json: JSON.stringify(collectStatus(parts, firstSlot)) };
      return reply.headers(HEADERS).type("application/json").send(latest.json);
    });
    app.get<{ Params: { index: string } }>("/cresset/v1/validators/:index", ({ params: { index } }, reply) => {
      if (!/^\d{1,15}$/.test(index)) throw new ApiError(400, "Invalid index: expected a whole number");
      return reply.headers(HEADERS).send(monitor ? validatorViews(chain, monitor, [Number(index)]) : []);
    });
  };
}
