// A full node passes on only the light-client updates that it has made itself, each once, and not before the block
// that signs them has had time to spread.
import { type Chain, Novelty, type UpdateKind } from "@cresset/chain";
import type { P2p } from "@cresset/p2p";
import {
  accept,
  type Cancel,
  describeError,
  ignore,
  narrow,
  slotDeadlines,
  type Value,
  type Verdict,
} from "@cresset/spec";
import type { Logger } from "pino";

type UpdateName = "LightClientFinalityUpdate" | "LightClientOptimisticUpdate";

export class LightClientGossip {
  private readonly forwarded = new Novelty();

  constructor(private readonly chain: Chain) {}

  judgeFinality(update: Value<"LightClientFinalityUpdate">): Promise<Verdict<undefined>> {
    return this.judge("finality", "LightClientFinalityUpdate", update, () => this.chain.lightClient.finalityUpdate());
  }

  judgeOptimistic(update: Value<"LightClientOptimisticUpdate">): Promise<Verdict<undefined>> {
    const ours = (): Promise<typeof update | undefined> => this.chain.lightClient.optimisticUpdate();
    return this.judge("optimistic", "LightClientOptimisticUpdate", update, ours);
  }

  /** Publishes, in each slot, what no peer has brought by the time that it is due. */
  publishThrough(p2p: Pick<P2p, "publish">, logger: Logger): Cancel {
    const { clock, lightClient, events } = this.chain;
    const publish = async (): Promise<void> => {
      const { latest } = lightClient;
      if (latest?.signatureSlot !== clock.currentSlot || clock.clock.now() < this.dueAt(latest.signatureSlot)) return;
      const [finality, optimistic] = await Promise.all([
        this.forwarded.note("finality", latest) && lightClient.finalityUpdate(),
        this.forwarded.note("optimistic", latest) && lightClient.optimisticUpdate(),
      ]);
      if (finality) await p2p.publish("light_client_finality_update", finality);
      if (optimistic) await p2p.publish("light_client_optimistic_update", optimistic);
    };
    let cancelTimer: Cancel | undefined;
    const stopListening = events.on("signedHead", ({ signatureSlot }) => {
      if (signatureSlot !== clock.currentSlot) return;
      cancelTimer?.();
      cancelTimer = clock.clock.at(this.dueAt(signatureSlot), () => {
        publish().catch((error) => logger.debug({ cause: describeError(error) }, "A light-client update was not sent"));
      });
    });
    return () => {
      stopListening();
      cancelTimer?.();
    };
  }

  private dueAt(slot: number): number {
    const { spec, clock } = this.chain;
    return clock.startOf(slot) + slotDeadlines(spec, spec.forkAtSlot(slot)).syncMessage;
  }

  private async judge<Name extends UpdateName>(
    kind: UpdateKind,
    name: Name,
    update: Value<Name> & Value<"LightClientOptimisticUpdate">,
    makeOurs: () => Promise<Value<Name> | undefined>,
  ): Promise<Verdict<undefined>> {
    const { spec, clock, lightClient } = this.chain;
    const { latest } = lightClient;
    const attestedSlot = narrow(update.attestedHeader.beacon.slot);
    if (latest?.attestedSlot !== attestedSlot) return ignore("light_client_update_differs");
    if (!this.forwarded.isNew(kind, latest)) return ignore("light_client_update_already_seen");
    const now = clock.clock.now() + spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY;
    if (now < this.dueAt(latest.signatureSlot)) return ignore("light_client_update_early");
    const ours = await makeOurs();
    if (ours === undefined || !isSame(spec.typeOf(spec.forkAtSlot(attestedSlot), name), update, ours)) {
      return ignore("light_client_update_differs");
    }
    return this.forwarded.note(kind, latest) ? accept(undefined) : ignore("light_client_update_already_seen");
  }
}

/** A message that came under another fork's digest lacks fields, which the library's comparison throws on. */
function isSame<Message>(
  type: { equals(left: Message, right: Message): boolean },
  left: Message,
  right: Message,
): boolean {
  try {
    return type.equals(left, right);
  } catch {
    return false;
  }
}
