export * from "./engine.ts";
export { requestOfBlock, requestOfEnvelope } from "./new-payload-request.ts";
