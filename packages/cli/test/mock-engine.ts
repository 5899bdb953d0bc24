import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { OUR_METHODS } from "../../execution/src/http/methods.ts";
import { scratchFolder, serve } from "./processes.ts";

const VALID = { status: "VALID", latestValidHash: null, validationError: null };

/** An execution client that finds everything valid. `answers` are by method, and laid over its own. */
export async function mockEngine(answers = {}) {
  const jwtPath = join(scratchFolder(), "jwt.hex");
  writeFileSync(jwtPath, "ab".repeat(32), { mode: 0o600 });
  const results = {
    eth_chainId: "0x539",
    eth_syncing: false,
    engine_exchangeCapabilities: OUR_METHODS,
    engine_getClientVersionV1: [{ code: "MO", name: "Mock", version: "1.0", commit: "0x00000000" }],
    engine_newPayloadV4: VALID,
    engine_forkchoiceUpdatedV3: { payloadStatus: VALID, payloadId: null },
    ...answers,
  };
  const endpoint = await serve((_, body) => {
    const { id, method } = JSON.parse(body);
    const result = results[method];
    return result === undefined ? { id, error: { code: -32601, message: "no such method" } } : { id, result };
  });
  return { endpoint, jwtPath, flags: ["--execution-endpoint", endpoint, "--execution-jwt", jwtPath] };
}
