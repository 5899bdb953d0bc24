import http from "node:http";
import https from "node:https";
import { type Clock, describeError, errorCode } from "@cresset/spec";
import { EngineError } from "../engine.ts";
import { JsonValue, toEngineJson } from "./json-values.ts";
import type { JwtSecret } from "./jwt.ts";

export interface CallLimits {
  /** For the whole exchange, from connecting to the last byte. */
  readonly timeoutMs: number;
  readonly maxBytes: number;
}

interface HttpAnswer {
  readonly status: number;
  readonly body: string;
}

const MAX_QUOTED_CHARACTERS = 300;
const METHOD_NOT_FOUND = -32601;

/** No error repeats the text, which may hold a password or a provider's key. */
export function parseEngineUrl(text: string): URL {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url === undefined || !["http:", "https:"].includes(url.protocol)) {
    throw new RangeError("--execution-endpoint must be an http or https URL, such as http://127.0.0.1:8551");
  }
  if (url.username !== "" || url.password !== "") {
    throw new RangeError("--execution-endpoint cannot hold a user name or password: the JWT is the only login sent");
  }
  return url;
}

/** JSON-RPC over HTTP with a JWT. Every failure is an `EngineError` that shows no more of the URL than its origin. */
export class JsonRpcClient {
  readonly #url: URL;
  private readonly transport: typeof http | typeof https;
  private readonly agent: http.Agent;
  private nextId = 1;
  private closed = false;

  constructor(
    url: URL,
    private readonly secret: JwtSecret,
    private readonly clock: Clock,
    /** What errors call the engine. */
    readonly name: string = url.origin,
  ) {
    this.#url = url;
    this.transport = url.protocol === "https:" ? https : http;
    this.agent = new this.transport.Agent({ keepAlive: true });
  }

  async call<Result>(
    method: string,
    parameters: readonly unknown[],
    limits: CallLimits,
    read: (result: JsonValue) => Result,
  ): Promise<Result> {
    const id = this.nextId++;
    const request = JSON.stringify({ jsonrpc: "2.0", id, method, params: toEngineJson(parameters) });
    const { status, body } = await this.exchange(method, request, limits);
    if (status === 401 || status === 403) {
      const advice =
        "The JWT is wrong. Check that --execution-jwt names the engine's own secret, and that both clocks are right";
      throw this.failure("unauthorized", `denied access (HTTP ${status}: ${this.quote(body)}). ${advice}`);
    }
    try {
      const answer = new JsonValue(parseJson(body), "answer");
      const error = answer.field("error").orNothing();
      if (error !== undefined) throw this.refusal(method, error);
      if (status !== 200) throw new RangeError("it names no error");
      if (answer.field("id").integer() !== id) throw new RangeError("it is for another request");
      return read(answer.field("result"));
    } catch (error) {
      if (error instanceof EngineError) throw error;
      const problem = status === 200 ? describeError(error) : `HTTP ${status}: ${body}`;
      throw this.failure("malformed", `gave an unusable answer to ${method}: ${this.quote(problem)}`);
    }
  }

  /** One short line, without secrets. */
  quote(text: string): string {
    const path = this.#url.pathname + this.#url.search;
    const start = text.slice(0, 10 * MAX_QUOTED_CHARACTERS);
    const redacted = this.secret.redact(path === "/" ? start : start.replaceAll(path, "/[path]"));
    return redacted
      .replace(/[\p{C}\s]+/gu, " ")
      .trim()
      .slice(0, MAX_QUOTED_CHARACTERS);
  }

  get isClosed(): boolean {
    return this.closed;
  }

  /** Calls in flight fail at once. */
  close(): void {
    this.closed = true;
    this.agent.destroy();
  }

  private async exchange(method: string, body: string, limits: CallLimits): Promise<HttpAnswer> {
    const deadline = new AbortController();
    const cancel = this.clock.at(this.clock.now() + limits.timeoutMs, () => deadline.abort());
    try {
      return await this.post(body, limits.maxBytes, deadline.signal);
    } catch (error) {
      if (error instanceof EngineError) throw error;
      if (deadline.signal.aborted) throw this.failure("timeout", `did not answer ${method} in ${limits.timeoutMs} ms`);
      const cause = errorCode(error) ?? describeError(error);
      const advice = "Check that it is running, and that --execution-endpoint names its Engine API port";
      throw this.failure("unreachable", `cannot be reached (${this.quote(cause)}). ${advice}`);
    } finally {
      cancel();
    }
  }

  private post(body: string, maxBytes: number, signal: AbortSignal): Promise<HttpAnswer> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw new Error("the node is stopping");
      const headers = {
        authorization: `Bearer ${this.secret.token(this.clock.now())}`,
        "content-type": "application/json",
        "content-length": Buffer.byteLength(body),
      };
      const request = this.transport.request(this.#url, { method: "POST", agent: this.agent, headers, signal });
      let isAnswering = false;
      request.on("response", (response) => {
        isAnswering = true;
        this.readBody(response, maxBytes).then(
          (text) => resolve({ status: response.statusCode ?? 0, body: text }),
          reject,
        );
      });
      request.on("error", (error) => {
        // The engine may close an idle connection just as we use it again. Every call is safe to repeat.
        if (request.reusedSocket && !isAnswering && !signal.aborted) resolve(this.post(body, maxBytes, signal));
        else reject(error);
      });
      request.end(body);
    });
  }

  private async readBody(response: AsyncIterable<Buffer>, maxBytes: number): Promise<string> {
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of response) {
      length += chunk.length;
      if (length > maxBytes) throw this.failure("malformed", `sent an answer above the limit of ${maxBytes} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  }

  private refusal(method: string, error: JsonValue): EngineError {
    const code = error.field("code").integer();
    const advice = code === METHOD_NOT_FOUND ? ". It may need an upgrade, or this may not be its Engine API port" : "";
    const problem = `refused ${method}: ${this.quote(error.field("message").text())} (code ${code})${advice}`;
    return this.failure("refused", problem, code);
  }

  failure(failure: EngineError["failure"], problem: string, code?: number): EngineError {
    return new EngineError(failure, `The execution client at ${this.name} ${problem}`, code);
  }
}

/** The parser's own message would quote a piece of the text, too short for a secret in it to be recognised. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new RangeError("it is not JSON");
  }
}
