import { timingSafeEqual } from "node:crypto";
import {
  ApiError,
  bindRoutes,
  keymanagerRoutes,
  type ListenOptions,
  type RunningServer,
  startServer,
} from "@cresset/api";
import { sha256 } from "@cresset/crypto";
import { FileError } from "@cresset/spec";
import { type KeymanagerParts, keymanagerHandlers } from "./handlers.ts";

/** Hashes have one length, so the time that it takes says nothing of the token, not even how long it is. */
function refusalOf(header: string | undefined, tokenHash: Uint8Array): ApiError | undefined {
  const given = /^bearer +(\S+) *$/i.exec(header ?? "")?.[1];
  if (given === undefined) return new ApiError(401, "Send the token in the header Authorization: Bearer TOKEN");
  return timingSafeEqual(sha256(Buffer.from(given)), tokenHash) ? undefined : new ApiError(403, "The token is wrong");
}

export function startKeymanagerApi(
  listen: ListenOptions,
  token: string,
  parts: KeymanagerParts,
): Promise<RunningServer> {
  const { logger, slotClock } = parts;
  const tokenHash = sha256(Buffer.from(token));
  return startServer({ ...listen, name: "Keymanager API", flag: "--http", logger }, (app) => {
    // It comes before the body is read.
    app.addHook("onRequest", (request, reply, done) => {
      const refusal = refusalOf(request.headers.authorization, tokenHash);
      if (refusal?.code === 401) reply.header("www-authenticate", "Bearer");
      // Nothing moves on the connection while thousands of keystores are opened.
      if (refusal === undefined) request.raw.socket.setTimeout(0);
      done(refusal);
    });
    bindRoutes(app, keymanagerRoutes(slotClock.spec), keymanagerHandlers(parts), {
      logger,
      explain: (error) => (error instanceof FileError ? new ApiError(500, error.message) : undefined),
    });
  });
}
