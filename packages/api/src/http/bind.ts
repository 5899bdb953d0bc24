import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import type { Logger } from "pino";
import { ApiError, decodeInput } from "../api-error.ts";
import type { HandlersOf, RequestContext, Route, Routes } from "../route.ts";
import { type BodyCodec, parseJson } from "../wire/bodies.ts";
import { isRecord, snakeCase } from "../wire/json.ts";
import { contentTypeOf, EVENTS_MEDIA, JSON_MEDIA, type MediaType, negotiate, SSZ_MEDIA } from "../wire/media.ts";
import { plainBytes } from "../wire/ssz-codec.ts";
import { Admission } from "./admission.ts";
import { AnswerSender } from "./send.ts";

export interface BindOptions {
  readonly logger: Logger;
  /** The answer to an error that any handler may throw and that is no fault of ours. Others give 500. */
  explain?(error: unknown): ApiError | undefined;
  /** Told of each request when its answer has ended. `route` is the name of its definition. */
  onAnswered?(route: string, status: number, seconds: number): void;
}

type Handler = (request: object, context: RequestContext) => unknown;

function readBody(codec: BodyCodec<unknown>, request: FastifyRequest): unknown {
  const contentType = contentTypeOf(request.headers);
  if (!codec.mediaTypes.some((type) => type === contentType)) {
    throw new ApiError(415, `This route takes ${codec.mediaTypes.join(" or ")}, not ${contentType}`);
  }
  const bytes = Buffer.isBuffer(request.body) ? request.body : Buffer.alloc(0);
  return decodeInput("body", () => {
    const payload =
      contentType === SSZ_MEDIA ? { ssz: plainBytes(bytes) } : { json: parseJson(bytes, codec.maxValues) };
    return codec.read(payload, request.headers);
  });
}

function readArguments(route: Route, request: FastifyRequest): object {
  const values: Record<string, unknown> = {};
  for (const [name, parameter] of Object.entries(route.parameters)) {
    const key = snakeCase(name);
    const source = route.path.includes(`{${key}}`) ? request.params : request.query;
    const given = isRecord(source) ? [source[key] ?? []].flat().map(String) : [];
    values[name] = decodeInput(key, () => parameter.read(given));
  }
  if (route.body !== undefined) values.body = readBody(route.body, request);
  return values;
}

function chooseMediaType({ response: { mediaTypes } }: Route, request: FastifyRequest): MediaType {
  // The contract has no 406 for events, and a client that asks for JSON everywhere means these too.
  if (mediaTypes.includes(EVENTS_MEDIA)) return EVENTS_MEDIA;
  const chosen = mediaTypes.length === 0 ? JSON_MEDIA : negotiate(request.headers.accept, mediaTypes);
  if (chosen === undefined) throw new ApiError(406, `This route answers with ${mediaTypes.join(" or ")}`);
  return chosen;
}

export function bindRoutes<All extends Routes>(
  app: FastifyInstance,
  routes: All,
  handlers: HandlersOf<All>,
  { logger, explain, onAnswered }: BindOptions,
): void {
  const [sender, admission] = [new AnswerSender(), new Admission()];
  // Each route reads its own body, since only it knows the media types that it takes.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));

  async function answer(name: string, request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const route = routes[name];
    const started = performance.now();
    const closed = new AbortController();
    const { signal } = closed;
    reply.raw.once("close", () => {
      closed.abort();
      onAnswered?.(name, reply.raw.statusCode, (performance.now() - started) / 1000);
    });
    const mediaType = chooseMediaType(route, request);
    const result = await (handlers[name] as Handler)(readArguments(route, request), { signal });
    try {
      await sender.send(route.response.write(result, mediaType), {
        mediaType,
        signal,
        begin: (status, headers) => reply.hijack().raw.writeHead(status, headers),
      });
    } catch (error) {
      if (!reply.raw.headersSent) throw error;
      // Only a broken connection can tell the caller that what it has read is not the whole answer.
      if (!signal.aborted) logger.warn({ err: error, route: name }, "An answer was cut short");
      reply.raw.destroy();
    }
  }

  for (const [name, route] of Object.entries(routes)) {
    app.route({
      method: route.method,
      url: route.path.replaceAll(/\{(\w+)\}/g, ":$1"),
      bodyLimit: route.body?.maxBytes,
      ...admission.hooksFor(route),
      handler: (request, reply) =>
        answer(name, request, reply).catch((error) => {
          throw explain?.(error) ?? error;
        }),
    });
  }
}
