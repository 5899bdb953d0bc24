import { concatBytes } from "@cresset/crypto";
import { type Clock, describeError, FileError, sleepUntil } from "@cresset/spec";
import { Progress } from "@cresset/sync";
import type { Logger } from "pino";

export interface Downloader {
  readonly clock: Clock;
  readonly logger: Logger;
  /** Ends a download that the start is waiting for. */
  readonly stop: AbortSignal;
}

interface Wanted {
  readonly url: URL;
  /** For the progress display. */
  readonly subject: string;
  readonly maxBytes: number;
  /** The start can do without it, so it gets one try. */
  readonly isOptional?: boolean;
}

/** Asking again would bring the same answer. */
class LastingFailure extends Error {}

const MIB = 1024 * 1024;
/** A minute in all, which outlasts a provider's restart and the usual window of a rate limit. */
const SECONDS_BEFORE_RETRIES = [1, 2, 4, 8, 16, 32];
/** Request Timeout and Too Many Requests. */
const PASSING_STATUSES = [408, 429];
/** However large the answer, a server that says nothing for this long has failed. */
const MAX_SILENCE_MS = 120_000;

/** Providers put keys into the user, the password and the query, and none of those may reach a log. */
export function printableUrl(url: URL): string {
  return `${url.origin}${url.pathname}`;
}

export function withPath(base: URL, path: string): URL {
  const url = new URL(base);
  url.pathname = `${url.pathname.replace(/\/+$/, "")}${path}`;
  return url;
}

function request(url: URL, signal: AbortSignal): Promise<Response> {
  const headers = new Headers({ accept: "application/octet-stream" });
  const target = new URL(url);
  if (url.username !== "" || url.password !== "") {
    const credentials = decodeURIComponent(`${url.username}:${url.password}`);
    headers.set("authorization", `Basic ${Buffer.from(credentials).toString("base64")}`);
    [target.username, target.password] = ["", ""];
  }
  return fetch(target, { headers, signal });
}

function checkResponse({ ok, status, headers }: Response): void {
  const problem = `the server answered with status ${status}`;
  if (!ok) throw status >= 500 || PASSING_STATUSES.includes(status) ? new Error(problem) : new LastingFailure(problem);
  if (/json|html/.test(headers.get("content-type") ?? "")) throw new LastingFailure("the server did not send SSZ");
}

/** The stated length of a compressed answer is not that of what we read. */
function mebibytesOf({ headers }: Response): number | undefined {
  return (!headers.has("content-encoding") && Number(headers.get("content-length")) / MIB) || undefined;
}

async function attempt({ url, subject, maxBytes }: Wanted, { stop, clock, logger }: Downloader): Promise<Uint8Array> {
  const controller = new AbortController();
  const silence = setTimeout(() => controller.abort(new Error("the server stopped answering")), MAX_SILENCE_MS);
  const progress = new Progress({ logger, clock, task: `Downloading ${subject}`, unit: "MiB" });
  try {
    const response = await request(url, AbortSignal.any([stop, controller.signal]));
    checkResponse(response);
    const total = mebibytesOf(response);
    const chunks: Uint8Array[] = [];
    let length = 0;
    for await (const chunk of response.body ?? []) {
      silence.refresh();
      length += chunk.length;
      if (length > maxBytes) throw new LastingFailure(`the answer is larger than the limit of ${maxBytes} bytes`);
      chunks.push(chunk);
      progress.update(length / MIB, total);
    }
    return concatBytes(chunks);
  } finally {
    progress.end();
    clearTimeout(silence);
    controller.abort();
  }
}

/** Fetches SSZ bytes, trying again after a failure that may pass. The last is a `FileError` that names the URL. */
export async function download(wanted: Wanted, downloader: Downloader): Promise<Uint8Array> {
  const { stop, clock, logger } = downloader;
  const url = printableUrl(wanted.url);
  for (let retries = 0; ; retries++) {
    try {
      return await attempt(wanted, downloader);
    } catch (error) {
      const cause = describeError(error instanceof TypeError && error.cause !== undefined ? error.cause : error);
      const seconds = wanted.isOptional ? undefined : SECONDS_BEFORE_RETRIES.at(retries);
      if (seconds === undefined || error instanceof LastingFailure || stop.aborted) {
        throw new FileError(url, `this could not be fetched${retries > 0 ? ` in ${retries + 1} tries` : ""}: ${cause}`);
      }
      const resumeAt = clock.now() + 1000 * seconds;
      logger.warn({ url, cause, seconds }, "A download failed, and will be tried again");
      await sleepUntil(clock, resumeAt, stop);
    }
  }
}
