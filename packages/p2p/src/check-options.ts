import type { Logger } from "pino";
import { checkAdvertiseOptions, readBootNodes } from "./discovery/options.ts";
import { planListeners } from "./listeners.ts";
import type { P2pOptions } from "./options.ts";
import { peerOptionsOf } from "./peers/peer-options.ts";

export interface WantedPort {
  readonly protocol: "tcp" | "udp";
  readonly host: string;
  readonly port: number;
  readonly flag: string;
}

/** Throws the `P2pSetupError` that a start with these options would, or gives the ports that it would open. */
export function checkP2pOptions(options: P2pOptions, logger: Logger): WantedPort[] {
  checkAdvertiseOptions(options);
  readBootNodes({ bootNodes: options.bootNodes }, logger);
  const { discovers } = peerOptionsOf(options);
  return planListeners(options).flatMap(({ transport, ...place }): WantedPort[] => {
    const udp = { ...place, protocol: "udp" } as const;
    return transport === "quic" ? [udp] : [{ ...place, protocol: "tcp" }, ...(discovers ? [udp] : [])];
  });
}
