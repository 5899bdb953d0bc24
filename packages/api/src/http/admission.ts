// Bounds what all callers together can make the server hold, so that readers never crowd out a validator.
import { Transform } from "node:stream";
import type { RouteShorthandOptions } from "fastify";
import { ApiError } from "../api-error.ts";
import { LIMITS } from "../limits.ts";
import type { Route } from "../route.ts";
import { EVENTS_MEDIA } from "../wire/media.ts";

/** What a validator asks for, and all that is published. */
function isDuty({ method, path }: Route): boolean {
  return path.includes("/validator/") || (method === "POST" && !/\/(states|rewards)\//.test(path));
}

export class Admission {
  private readonly bodyBytes = { duty: 0, other: 0 };
  private otherRequests = 0;

  hooksFor(route: Route): Pick<RouteShorthandOptions, "onRequest" | "preParsing"> {
    const kind = isDuty(route) ? "duty" : "other";
    const isCounted = kind === "other" && !route.response.mediaTypes.includes(EVENTS_MEDIA);
    return {
      onRequest: (_request, reply, done) => {
        if (!isCounted) return done();
        if (this.otherRequests >= LIMITS.otherRequests) {
          return done(new ApiError(429, `${LIMITS.otherRequests} requests are being served already: try again later`));
        }
        this.otherRequests++;
        reply.raw.once("close", () => this.otherRequests--);
        done();
      },
      preParsing: (_request, reply, body, done) => {
        if (route.body === undefined) return done(null, body);
        const meter = this.meter(kind);
        reply.raw.once("close", meter.release);
        done(null, body.pipe(meter.stream));
      },
    };
  }

  /** Bytes count as they arrive, since a body need not say how long it is. */
  private meter(kind: "duty" | "other"): { stream: Transform; release(): void } {
    let held = 0;
    const stream = new Transform({
      transform: (chunk: Buffer, _encoding, pass) => {
        if (this.bodyBytes[kind] + chunk.length > LIMITS.openBodyBytes[kind]) {
          return pass(new ApiError(429, "Too many large requests are being served: try again later"));
        }
        this.bodyBytes[kind] += chunk.length;
        held += chunk.length;
        pass(null, chunk);
      },
    });
    const release = (): void => {
      stream.destroy();
      this.bodyBytes[kind] -= held;
    };
    return { stream, release };
  }
}
