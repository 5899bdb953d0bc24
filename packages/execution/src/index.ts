export { BlobPool } from "./embedded/blob-pool.ts";
export { executionBlockHash } from "./embedded/block-hash.ts";
export { EmbeddedEngine } from "./embedded/embedded-engine.ts";
export { type ExecutionGenesis, executionGenesis } from "./embedded/genesis.ts";
export * from "./engine.ts";
export { HttpEngine, type HttpEngineOptions } from "./http/http-engine.ts";
export { JwtSecret, readJwtSecret } from "./http/jwt.ts";
export { requestOfBlock, requestOfEnvelope } from "./new-payload-request.ts";
export { findTerminalBlockHash } from "./terminal-block.ts";
