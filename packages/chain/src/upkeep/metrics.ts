import type { ChainStore } from "@cresset/storage";
import type { Registry } from "prom-client";
import { liveGauges } from "../live-gauge.ts";
import type { Upkeep } from "./upkeep.ts";

export function observeUpkeep({ archiver }: Upkeep, store: ChainStore, registry: Registry): void {
  const gauge = liveGauges(registry);
  gauge(
    "cresset_archive_remaining_epochs",
    "Finalized epochs that the archive has yet to go through",
    () => archiver?.epochsLeft ?? 0,
  );
  gauge(
    "cresset_damage_awaiting_peers",
    "Damaged blocks, payloads and sidecars to be fetched",
    () => store.damage.lossCount,
  );
}
