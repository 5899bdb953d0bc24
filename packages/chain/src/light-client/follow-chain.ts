import type { BackgroundWork } from "../background-work.ts";
import type { ChainContext } from "../context.ts";
import type { ChainHead } from "../events.ts";
import { LightClientData } from "./light-client-data.ts";
import { Novelty } from "./novelty.ts";

/** No import waits for this. */
export async function collectLightClientData(
  { spec, store, events }: ChainContext,
  first: ChainHead,
  background: BackgroundWork,
): Promise<LightClientData> {
  const data = new LightClientData(spec, store);
  const novelty = new Novelty();
  await data.open(first.root, first.state);

  async function announce(): Promise<void> {
    const { latest } = data;
    if (latest === undefined) return;
    events.emit("signedHead", latest);
    const [finality, optimistic] = await Promise.all([
      novelty.note("finality", latest) && events.isHeard("finalityUpdate") && data.finalityUpdate(),
      novelty.note("optimistic", latest) && events.isHeard("optimisticUpdate") && data.optimisticUpdate(),
    ]);
    if (finality) events.emit("finalityUpdate", finality);
    if (optimistic) events.emit("optimisticUpdate", optimistic);
  }

  const failure = "Could not collect data for light clients";
  events.on("block", ({ root, block, state }) => background.start(failure, data.addBlock(root, block.message, state)));
  events.on("head", ({ head }) => background.start(failure, data.setHead(head.root).then(announce)));
  return data;
}
