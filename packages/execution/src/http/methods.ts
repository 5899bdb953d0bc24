import { isForkFrom, type Spec } from "@cresset/spec";
import type { ExecutionFork } from "../engine.ts";

type ForkMethod = "newPayload" | "forkchoiceUpdated" | "getPayload";

const VERSIONS: Record<ExecutionFork, Record<ForkMethod, number>> = {
  bellatrix: { newPayload: 1, forkchoiceUpdated: 1, getPayload: 1 },
  capella: { newPayload: 2, forkchoiceUpdated: 2, getPayload: 2 },
  deneb: { newPayload: 3, forkchoiceUpdated: 3, getPayload: 3 },
  electra: { newPayload: 4, forkchoiceUpdated: 3, getPayload: 4 },
  fulu: { newPayload: 4, forkchoiceUpdated: 3, getPayload: 5 },
  gloas: { newPayload: 5, forkchoiceUpdated: 4, getPayload: 6 },
};

export function methodOf(fork: ExecutionFork, method: ForkMethod): string {
  return `engine_${method}V${VERSIONS[fork][method]}`;
}

function namesOf(versions: Record<ForkMethod, number>): string[] {
  return Object.entries(versions).map(([method, version]) => `engine_${method}V${version}`);
}

/** Without these a node cannot follow `fork`. */
export function methodsNeededIn(fork: ExecutionFork): string[] {
  return namesOf(VERSIONS[fork]);
}

export const OUR_METHODS: readonly string[] = [
  ...new Set(Object.values(VERSIONS).flatMap(namesOf)),
  ...[1, 2, 3, 4].map((version) => `engine_getBlobsV${version}`),
  "engine_getPayloadBodiesByHashV1",
  "engine_getClientVersionV1",
];

/** The first fork, from that of `epoch` on, for which a client with these methods is not fit. */
export function firstUnsupportedFork(
  spec: Spec,
  methods: ReadonlySet<string>,
  epoch: number,
): { isCurrent: boolean; complaint: string } | undefined {
  const current = spec.forkAtEpoch(epoch);
  for (const { name, epoch: from } of spec.schedule) {
    if (!isForkFrom(name, "bellatrix") || !isForkFrom(name, current)) continue;
    const missing = methodsNeededIn(name).filter((method) => !methods.has(method));
    if (missing.length === 0) continue;
    const need = name === current ? `${name} needs` : `${name} needs from epoch ${from} on`;
    return { isCurrent: name === current, complaint: `lacks ${missing.join(", ")}, which ${need}` };
  }
  return undefined;
}
