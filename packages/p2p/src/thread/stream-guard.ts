import type { Connection, Stream, StreamMuxer } from "@libp2p/interface";
import type { Quota } from "../thread-calls.ts";
import { TokenBucket } from "./token-bucket.ts";

/** Two requests on each of a client's protocols, and gossip, come to a third of this. */
export const MAX_INBOUND_STREAMS = 128;
const NEW_STREAMS: Quota = { burst: 1024, perSecond: 512 };
/** Enough faults for a ban. Each refusal costs the thread 0.3 ms, and one read of a socket may open 10,000 streams. */
const REFUSED_STREAMS: Quota = { burst: 32, perSecond: 1 };

/** The muxers of TCP take each read in `onData`, and end the connection if it throws. */
interface Muxer extends StreamMuxer {
  onData?(data: unknown): void;
  onRemoteStream?(stream: Stream): void;
}

/** Bounds the streams that a peer opens. libp2p counts one only after it has named its protocol, and mplex not at all. */
export function guardStreams(connection: Connection & { muxer?: Muxer }, onFault: (rule: string) => void): void {
  const { muxer } = connection;
  if (muxer === undefined) return;
  const [opened, refused] = [NEW_STREAMS, REFUSED_STREAMS].map((quota) => new TokenBucket(quota, performance.now()));
  muxer.addEventListener("stream", ({ detail: stream }) => {
    const open = connection.streams.filter(({ direction }) => direction === "inbound").length;
    if (open <= MAX_INBOUND_STREAMS && opened.takeIfAny(performance.now())) return;
    const error = new Error("too many streams");
    stream.abort(error);
    onFault("too_many_streams");
    if (refused.takeIfAny(performance.now())) return;
    // The ban would come only after all that waits in the socket, and the muxer works on through what it has read.
    muxer.onRemoteStream = () => {
      throw error;
    };
    connection.abort(error);
  });
  endWithMuxer(muxer);
}

/** When mplex gives up on a peer it leaves the connection open, and goes on parsing whatever comes. */
function endWithMuxer(muxer: Muxer): void {
  const read = muxer.onData?.bind(muxer);
  if (read === undefined) return;
  muxer.onData = (data) => {
    const wasOpen = muxer.status === "open";
    read(data);
    if (wasOpen && muxer.status === "closed") throw new Error("the muxer has closed");
  };
}
