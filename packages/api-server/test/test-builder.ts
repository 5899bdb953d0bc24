// A builder on loopback. All that it takes and gives is held against the Builder API's schemas.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { builderBidType } from "@cresset/api";
import { G2_POINT_AT_INFINITY, interopSecretKey } from "@cresset/crypto";
import { computeDomain, computeSigningRoot, payloadHeaderOf } from "@cresset/spec";
import { expect, onTestFinished } from "vitest";
import { readContract, schemaCheck } from "../../../test-support/contracts.ts";

export const BUILDER_KEY = interopSecretKey(1000);
export const SILENCE = Symbol("no answer");

/** `answers` are by operation. Each gives a status and a body, or `SILENCE`. */
export async function startBuilder() {
  const contract = readContract("builder-api-master");
  const check = schemaCheck(contract);
  const builder = { answers: {}, requests: [], faults: [] };
  const server = createServer(async (request, response) => {
    const isMatch = (template) => new RegExp(`^${template.replaceAll(/\{\w+\}/g, "[^/]+")}$`).test(request.url);
    const template = Object.keys(contract.paths).find(isMatch);
    const name = contract.paths[template][request.method.toLowerCase()].operationId;
    const given = await text(request);
    const body = given === "" ? undefined : JSON.parse(given);
    // The contract's Gloas block lacks fields that the specification has since gained.
    if (body !== undefined && name !== "submitSignedBeaconBlock") {
      builder.faults.push(...check(request.method, template, "request", body));
    }
    builder.requests.push({ name, path: request.url, body });
    const answer = (await builder.answers[name]?.(body)) ?? [204];
    if (answer === SILENCE) return;
    const [status, json] = answer;
    if (status === 200 && typeof json === "object") builder.faults.push(...check(request.method, template, 200, json));
    response.writeHead(status, { "content-type": "application/json" }).end(json && JSON.stringify(json));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close().closeAllConnections();
    expect(builder.faults).toEqual([]);
  });
  return Object.assign(builder, { url: new URL(`http://127.0.0.1:${server.address().port}`) });
}

/** Has `twin`, a node of the same chain with its own fee recipient, build the payload of slot 1. */
export async function builtBy(twin) {
  const { spec, producer } = twin;
  twin.goTo(1);
  for (let index = 0; index < 64; index++) producer.feeRecipients.register(index, new Uint8Array(20).fill(0xbb));
  const request = { slot: 1, randaoReveal: G2_POINT_AT_INFINITY, skipRandaoVerification: true };
  const { fork: version, block, blobsBundle } = await producer.block(request);
  const { executionPayload: payload, blobKzgCommitments, executionRequests } = block.body;
  const type = builderBidType(spec, version);
  const hex = (items) => items.map((item) => `0x${Buffer.from(item).toString("hex")}`);

  return {
    payload,
    bid({ value = 10n ** 18n, key = BUILDER_KEY, ...changes } = {}) {
      const header = { ...payloadHeaderOf(spec, payload), ...changes };
      const message = { header, blobKzgCommitments, executionRequests, value, pubkey: BUILDER_KEY.publicKey };
      const domain = computeDomain("APPLICATION_BUILDER", spec.config.GENESIS_FORK_VERSION);
      const [signature] = hex([key.sign(computeSigningRoot(type.hashTreeRoot(message), domain))]);
      return [200, { version, data: { message: type.toJson(message), signature } }];
    },
    reveal(changes = {}) {
      const json = spec.types[version].ExecutionPayload.toJson({ ...payload, ...changes });
      const bundle = Object.fromEntries(Object.entries(blobsBundle).map(([key, items]) => [key, hex(items)]));
      return [200, { version, data: blobKzgCommitments ? { execution_payload: json, blobs_bundle: bundle } : json }];
    },
  };
}
