import { toHex } from "@cresset/crypto";
import type { ClientVersion } from "@cresset/execution";

/** As surveys of client diversity read it: each client's code and two bytes of its commit, the engine's first. */
export function defaultGraffiti(ours: ClientVersion | undefined, engine: ClientVersion | undefined): Uint8Array {
  const mark = (client?: ClientVersion): string =>
    client === undefined ? "" : client.code.slice(0, 2) + toHex(client.commit).slice(2, 6);
  const graffiti = new Uint8Array(32);
  new TextEncoder().encodeInto(`${mark(engine)}${mark(ours)} ${ours?.name ?? ""}`.trim(), graffiti);
  return graffiti;
}
