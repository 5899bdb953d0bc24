import type { Connection, StreamMuxer } from "@libp2p/interface";
import type { Quota } from "../thread-calls.ts";
import { TokenBucket } from "./token-bucket.ts";

/** Two requests on each of a client's protocols, and gossip, come to a third of this. */
export const MAX_INBOUND_STREAMS = 128;
const NEW_STREAMS: Quota = { burst: 1024, perSecond: 512 };

/** Bounds the streams that a peer opens. libp2p counts one only after it has named its protocol, and mplex not at all. */
export function guardStreams(connection: Connection & { muxer?: StreamMuxer }, onFault: (rule: string) => void): void {
  const bucket = new TokenBucket(NEW_STREAMS, performance.now());
  connection.muxer?.addEventListener("stream", ({ detail: stream }) => {
    const open = connection.streams.filter(({ direction }) => direction === "inbound").length;
    if (open <= MAX_INBOUND_STREAMS && bucket.takeIfAny(performance.now())) return;
    stream.abort(new Error("too many streams"));
    onFault("too_many_streams");
  });
}
