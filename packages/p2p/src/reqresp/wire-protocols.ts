import { isForkFrom, type Spec } from "@cresset/spec";
import type { WireProtocol } from "../thread-calls.ts";
import { hasChunksIn, type Protocols } from "./protocols.ts";

/** The protocols of this network, as the network thread needs them. Those of an unscheduled fork are left out. */
export function wireProtocols(spec: Spec, protocols: Protocols): WireProtocol[] {
  const limit = spec.config.MAX_PAYLOAD_SIZE;
  return Object.values(protocols).flatMap(({ id, needsFork = "phase0", request, response, quota }) => {
    if (!spec.schedule.some(({ name }) => isForkFrom(name, needsFork))) return [];
    const hasContext = "typeAt" in response;
    const types = hasContext
      ? spec.schedule.filter(({ name }) => hasChunksIn(response, name)).map(({ name }) => response.typeAt(name))
      : [response];
    if (types.length === 0) return [];
    const min = Math.min(...types.map((type) => type.minSize));
    const max = Math.min(limit, Math.max(...types.map((type) => type.maxSize)));
    return {
      id,
      request: request && { min: request.minSize, max: Math.min(limit, request.maxSize) },
      response: { min, max, hasContext },
      quota,
      isHistory: hasContext,
    };
  });
}
