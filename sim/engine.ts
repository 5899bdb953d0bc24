import { toHex } from "@cresset/crypto";
import { EmbeddedEngine, EngineError } from "@cresset/execution";
import { blobOf } from "./stand-in-crypto.ts";

/** The embedded engine, which can be slow, away, syncing, or wrong about a payload and all that builds on it. */
export class MoodyEngine extends EmbeddedEngine {
  mood = "well";
  refused = new Set();

  constructor(spec, genesis, timeline, random) {
    // No other engine has its blobs, so they must come over the network.
    const blobs = { forBlock: () => (random.below(4) === 0 ? [blobOf(random.bytes(48))] : []), find: () => undefined };
    super(spec, genesis, blobs);
    Object.assign(this, { timeline, random });
  }

  setMood(mood) {
    Object.assign(this, { mood, status: { away: "offline", syncing: "syncing" }[mood] ?? "online" });
  }

  async think() {
    if (this.mood === "away") throw new EngineError("unreachable", "connection refused");
    await this.timeline.sleep(this.random.below(this.mood === "slow" ? 7000 : 30));
  }

  async newPayload(fork, request) {
    await this.think();
    const [hash, parent] = ["blockHash", "parentHash"].map((name) => toHex(request.executionPayload[name]));
    const answer = await super.newPayload(fork, request);
    if (this.mood === "wrong" || this.refused.has(parent)) this.refused.add(hash);
    if (this.refused.has(hash)) return { status: "INVALID", validationError: "a made-up fault" };
    return this.mood === "syncing" ? { status: "SYNCING" } : answer;
  }

  async forkchoiceUpdated(fork, state, attributes) {
    await this.think();
    if (this.refused.has(toHex(state.headBlockHash))) return { status: "INVALID" };
    return this.mood === "syncing" ? { status: "SYNCING" } : super.forkchoiceUpdated(fork, state, attributes);
  }
}
