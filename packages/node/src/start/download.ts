import { concatBytes } from "@cresset/crypto";
import { describeError, FileError } from "@cresset/spec";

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

/** Fetches SSZ bytes. Any failure is a `FileError` that names the URL. */
export async function download(url: URL, maxBytes: number, stop: AbortSignal): Promise<Uint8Array> {
  const controller = new AbortController();
  const silence = setTimeout(() => controller.abort(new Error("the server stopped answering")), MAX_SILENCE_MS);
  try {
    const response = await request(url, AbortSignal.any([stop, controller.signal]));
    if (!response.ok) throw new Error(`the server answered with status ${response.status}`);
    if (/json|html/.test(response.headers.get("content-type") ?? "")) throw new Error("the server did not send SSZ");
    const chunks: Uint8Array[] = [];
    let length = 0;
    for await (const chunk of response.body ?? []) {
      silence.refresh();
      length += chunk.length;
      if (length > maxBytes) throw new Error(`the answer is larger than the limit of ${maxBytes} bytes`);
      chunks.push(chunk);
    }
    return concatBytes(chunks);
  } catch (error) {
    const cause = error instanceof TypeError && error.cause !== undefined ? error.cause : error;
    throw new FileError(printableUrl(url), `this could not be fetched: ${describeError(cause)}`);
  } finally {
    clearTimeout(silence);
    controller.abort();
  }
}
