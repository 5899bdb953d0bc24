// What every HTTP server of ours has in common: limits, error bodies, allowed origins, listening and closing.
import { STATUS_CODES } from "node:http";
import { isIPv6, type Socket } from "node:net";
import { describeError, errorCode } from "@cresset/spec";
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from "fastify";
import type { Logger } from "pino";
import { ApiError } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import { JSON_MEDIA } from "../wire/media.ts";
import { allowOrigins, parseOrigins } from "./cors.ts";

export interface ListenOptions {
  readonly address: string;
  /** Zero takes any free port. */
  readonly port: number;
  /** `*`, or origins parted by commas, whose web pages may call the server. */
  readonly allowOrigin?: string;
}

export interface ServerOptions extends ListenOptions {
  /** For messages: "Beacon API". */
  readonly name: string;
  /** What the server's flags start with, for messages: "--http". */
  readonly flag: string;
  readonly logger: Logger;
}

export interface RunningServer {
  /** Where a client on this machine reaches it. */
  readonly url: string;
  readonly port: number;
  /** Ends every connection at once, open streams too. */
  close(): Promise<void>;
}

/** The server could not start, for a reason that the operator can mend. */
export class ListenError extends Error {
  override readonly name = "ListenError";
}

/** Longer than any public key or peer id. */
const MAX_PATH_PARAMETER_LENGTH = 512;

function asApiError(error: unknown, request: FastifyRequest, logger: Logger): ApiError {
  if (error instanceof ApiError) return error;
  const code = errorCode(error);
  if (code === "FST_ERR_CTP_BODY_TOO_LARGE") {
    return new ApiError(413, `The body is over this route's limit of ${request.routeOptions.bodyLimit} bytes`);
  }
  const status = error instanceof Error && "statusCode" in error ? error.statusCode : undefined;
  if (typeof status === "number" && status >= 400 && status < 500) return new ApiError(status, describeError(error));
  if (!request.raw.socket.destroyed) logger.error({ err: error, route: request.routeOptions.url }, "A request failed");
  return new ApiError(500, `Internal error: ${describeError(error)}`);
}

function sendError(reply: FastifyReply, error: ApiError): void {
  reply.code(error.code).type(JSON_MEDIA).send(JSON.stringify(error.toBody()));
}

/** For what Node's parser refuses before there is a request. */
function refuseConnection(error: Error, socket: Socket): void {
  const code = errorCode(error);
  const status = code === "HPE_HEADER_OVERFLOW" ? 431 : code === "ERR_HTTP_REQUEST_TIMEOUT" ? 408 : 400;
  const body = JSON.stringify(new ApiError(status, STATUS_CODES[status] ?? "").toBody());
  const headers = `connection: close\r\ncontent-type: ${JSON_MEDIA}\r\ncontent-length: ${body.length}`;
  if (socket.writable) socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}\r\n\r\n${body}`);
  socket.destroy();
}

function createApp({ allowOrigin, flag, logger }: ServerOptions): FastifyInstance {
  const app = Fastify({
    forceCloseConnections: true,
    connectionTimeout: LIMITS.idleMs,
    requestTimeout: LIMITS.idleMs,
    exposeHeadRoutes: false,
    routerOptions: {
      maxParamLength: MAX_PATH_PARAMETER_LENGTH,
      ignoreTrailingSlash: true,
      ignoreDuplicateSlashes: true,
    },
    frameworkErrors: (error, _request, reply) => sendError(reply, new ApiError(400, error.message)),
    clientErrorHandler: refuseConnection,
  });
  app.server.maxConnections = LIMITS.connections;
  app.setErrorHandler((error, request, reply) => sendError(reply, asApiError(error, request, logger)));
  app.setNotFoundHandler((request, reply) =>
    sendError(reply, new ApiError(404, `There is no route ${request.method} ${request.url.split("?")[0]}`)),
  );
  try {
    if (allowOrigin !== undefined) allowOrigins(app, parseOrigins(allowOrigin));
  } catch (error) {
    throw new ListenError(`${flag}-allow-origin: ${describeError(error)}`);
  }
  return app;
}

function listenProblem(error: unknown, { flag }: ServerOptions): string {
  switch (errorCode(error)) {
    case "EADDRINUSE":
      return `the port is in use. Stop the program that holds it, or choose another with ${flag}-port`;
    case "EACCES":
      return `this user may not open that port. Choose one above 1023 with ${flag}-port`;
    case "EADDRNOTAVAIL":
    case "EAI_AGAIN":
    case "ENOTFOUND":
      return `this machine has no such address. Check ${flag}-address`;
    default:
      return describeError(error);
  }
}

function urlOf(address: string, port: number): string {
  const host = address === "0.0.0.0" ? "127.0.0.1" : address === "::" ? "::1" : address;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

export async function startServer(
  options: ServerOptions,
  addRoutes: (app: FastifyInstance) => void,
): Promise<RunningServer> {
  const { name, address } = options;
  const app = createApp(options);
  addRoutes(app);
  try {
    await app.listen({ host: address, port: options.port });
  } catch (error) {
    await app.close();
    const problem = listenProblem(error, options);
    throw new ListenError(`The ${name} server cannot listen on ${address} port ${options.port}: ${problem}`);
  }
  const [bound] = app.addresses();
  const port = typeof bound === "string" ? options.port : bound.port;
  return { url: urlOf(address, port), port, close: () => app.close() };
}
