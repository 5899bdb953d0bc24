export const CLIENTS = [
  "cresset",
  "lighthouse",
  "prysm",
  "teku",
  "nimbus",
  "lodestar",
  "grandine",
  "erigon",
  "other",
] as const;

/** One of a fixed few names, since a peer's own text must never become a label. */
export function clientOf(agent: string | undefined): (typeof CLIENTS)[number] {
  return CLIENTS.find((name) => agent?.toLowerCase().includes(name)) ?? "other";
}
