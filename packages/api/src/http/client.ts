import http from "node:http";
import https from "node:https";
import { describeError } from "@cresset/spec";
import { ApiError } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import type { ClientOf, Route, Routes } from "../route.ts";
import { array, object, optional, snakeCase, text, unquoted } from "../wire/json.ts";
import { JSON_MEDIA, type MediaType, SSZ_MEDIA } from "../wire/media.ts";
import type { Incoming } from "../wire/responses.ts";

export interface ClientOptions {
  /** May hold a path to put before every route, and a user and password. */
  readonly url: string;
  /** What to send and ask for where a route has both. The default is SSZ. */
  readonly encoding?: "ssz" | "json";
  readonly maxAnswerBytes?: number;
  readonly bearerToken?: string;
}

/** Above a mainnet state in SSZ. */
const MAX_ANSWER_BYTES = 1024 * 1024 * 1024;

const errorBody = object({ message: text, failures: optional(array(object({ index: unquoted, message: text }))) });

interface Prepared {
  readonly url: URL;
  readonly method: string;
  readonly headers: Record<string, string>;
  readonly body?: Uint8Array | string;
}

function prepare(route: Route, values: Record<string, unknown>, base: URL, preferred: MediaType): Prepared {
  const url = new URL(base);
  let path = route.path;
  for (const [name, parameter] of Object.entries(route.parameters)) {
    const key = snakeCase(name);
    const written = parameter.write(values[name]);
    if (path.includes(`{${key}}`)) path = path.replace(`{${key}}`, encodeURIComponent(written[0]));
    else for (const value of written) url.searchParams.append(key, value);
  }
  url.pathname = base.pathname.replace(/\/+$/, "") + path;

  const { readsOnly, mediaTypes } = route.response;
  const offered = readsOnly === undefined ? mediaTypes : [readsOnly];
  const ranges = offered.map((type) => (type === preferred || offered.length === 1 ? type : `${type};q=0.9`));
  const request = { url, method: route.method, headers: { accept: ranges.join(",") || JSON_MEDIA } };
  if (route.body === undefined) return request;
  const mediaType = route.body.mediaTypes.includes(preferred) ? preferred : JSON_MEDIA;
  const { payload, headers } = route.body.write(values.body, mediaType);
  const body = "ssz" in payload ? payload.ssz : (JSON.stringify(payload.json) ?? "");
  // Node states the length by itself only for methods that usually have a body.
  const length = { "content-length": String(Buffer.byteLength(body)) };
  return { ...request, headers: { ...request.headers, ...headers, "content-type": mediaType, ...length }, body };
}

function exchange(prepared: Prepared, signal: AbortSignal | undefined): Promise<http.IncomingMessage> {
  const { url, method, headers, body } = prepared;
  return new Promise((resolve, reject) => {
    let isAnswered = false;
    const transport = url.protocol === "https:" ? https : http;
    const request = transport.request(url, { method, headers, signal, timeout: LIMITS.idleMs });
    request.on("response", (response) => {
      isAnswered = true;
      resolve(response);
    });
    request.on("timeout", () => request.destroy(new Error(`nothing came for ${LIMITS.idleMs / 1000} s`)));
    request.on("error", (error: NodeJS.ErrnoException) => {
      // The server may close an idle connection just as we take it up again.
      if (!isAnswered && request.reusedSocket && error.code === "ECONNRESET") resolve(exchange(prepared, signal));
      else reject(error);
    });
    request.end(body);
  });
}

function incomingOf(response: http.IncomingMessage, maxBytes: number): Incoming {
  return {
    status: response.statusCode ?? 0,
    headers: response.headers,
    text: () => response.setEncoding("utf8"),
    async bytes() {
      const chunks: Buffer[] = [];
      let length = 0;
      for await (const chunk of response) {
        length += chunk.length;
        if (length > maxBytes) throw new RangeError(`the answer is longer than ${maxBytes} bytes`);
        chunks.push(chunk);
      }
      return Buffer.concat(chunks);
    },
  };
}

async function refusalOf(incoming: Incoming): Promise<ApiError> {
  const bytes = await incoming.bytes();
  try {
    const { message, failures } = errorBody.fromJson(JSON.parse(bytes.toString("utf8")));
    return new ApiError(incoming.status, message, failures);
  } catch {
    // A proxy's own page, for one.
    return new ApiError(incoming.status, `HTTP ${incoming.status} ${http.STATUS_CODES[incoming.status] ?? ""}`.trim());
  }
}

export function createClient<All extends Routes>(
  routes: All,
  { url, encoding, maxAnswerBytes = MAX_ANSWER_BYTES, bearerToken }: ClientOptions,
): ClientOf<All> {
  const base = new URL(url);
  const preferred = encoding === "json" ? JSON_MEDIA : SSZ_MEDIA;

  const withoutSsz = new Set<Route>();

  async function send(route: Route, values: Record<string, unknown>, signal?: AbortSignal): Promise<Incoming> {
    const prepared = prepare(route, values, base, withoutSsz.has(route) ? JSON_MEDIA : preferred);
    if (bearerToken !== undefined) prepared.headers.authorization = `Bearer ${bearerToken}`;
    const incoming = incomingOf(await exchange(prepared, signal), maxAnswerBytes);
    if (incoming.status !== 415 || prepared.headers["content-type"] !== SSZ_MEDIA) return incoming;
    // SSZ is optional for a server, and JSON is not.
    await incoming.bytes();
    withoutSsz.add(route);
    return send(route, values, signal);
  }

  async function call(route: Route, values: Record<string, unknown>, signal?: AbortSignal): Promise<unknown> {
    try {
      const incoming = await send(route, values, signal);
      if (incoming.status >= 300) throw await refusalOf(incoming);
      return await route.response.read(incoming);
    } catch (error) {
      if (error instanceof ApiError) throw error;
      // The origin leaves out a password that the URL may hold.
      throw new Error(`${route.method} ${base.origin}${route.path} failed: ${describeError(error)}`, { cause: error });
    }
  }

  const calls = Object.entries(routes).map(([name, route]) => [name, call.bind(undefined, route)]);
  return Object.fromEntries(calls) as ClientOf<All>;
}
