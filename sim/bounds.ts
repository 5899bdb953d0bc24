// Every queue and cache keeps its bound, and none that lacks one goes on growing while all is well.
import { collectionsOf } from "./census.ts";

/** For a collection that has no capacity of its own, and is not listed below. Among 16 validators that is plenty. */
const USUAL_BOUND = 128;
/** About 210 for each fork that is followed, and around short forks three are. */
const TOPICS = 3 * 210;
/** These collections may grow up to the bounds that their code states. */
const STATED_BOUNDS = {
  "WaitingRoom.entries": 256,
  "Ring.items": 32_768,
  "Gossip.topics": TOPICS,
  "Gossip.plan": TOPICS,
  "Gossip.accepted": TOPICS,
  "Subscriptions.topics": TOPICS,
};
/** Random traffic makes some epochs busier than others. */
const allowedAfter = (earlierPeak) => 1.5 * earlierPeak + 16;

export class Bounds {
  constructor(world) {
    this.world = world;
  }

  /** Gives the entries of each field that has no bound but the usual one. */
  check({ name, running, engine, medium, history }) {
    const { spec, timeline } = this.world;
    const { chain, pools, producer, network, client, wire } = running;
    const outside = [spec, spec.types, timeline, engine, wire, history, medium, medium.records, medium.disk];
    const unbounded = new Map();
    for (const { field, size, own } of collectionsOf([chain, pools, producer, network, client], outside)) {
      const stated = own ?? STATED_BOUNDS[field];
      const bound = stated ?? USUAL_BOUND;
      if (size > bound) this.world.fail(`${name}'s ${field} holds ${size} entries, over its bound of ${bound}`);
      if (stated === undefined) unbounded.set(field, (unbounded.get(field) ?? 0) + size);
    }
    return unbounded;
  }

  /** Takes one machine's results of `check`, from a row of calm epochs. */
  checkGrowth({ name }, counts) {
    const third = Math.floor(counts.length / 3);
    const peakOf = (field, some) => Math.max(...some.map((each) => each.get(field) ?? 0));
    for (const field of counts.at(-1).keys()) {
      const [early, late] = [peakOf(field, counts.slice(0, third)), peakOf(field, counts.slice(-third))];
      if (late > allowedAfter(early)) this.world.fail(`${name}'s ${field} grew from ${early} to ${late} in the calm`);
    }
  }
}
