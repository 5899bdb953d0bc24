// The Web3Signer API, as far as a validator client calls it.
import { ssz } from "@cresset/spec";
import { createClient } from "./http/client.ts";
import { LIMITS } from "./limits.ts";
import { type ClientOf, get, post } from "./route.ts";
import { jsonBody } from "./wire/bodies.ts";
import * as json from "./wire/json.ts";
import { required } from "./wire/parameters.ts";
import { bareResponse, type ResponseCodec } from "./wire/responses.ts";

const signed = json.object({ signature: ssz.Bytes96 });

/** A signer may answer with JSON or with plain text, whichever was asked for. */
const signatureResponse: ResponseCodec<{ readonly signature: Uint8Array }> = {
  ...bareResponse(signed),
  async read(incoming) {
    const text = (await incoming.bytes()).toString("utf8").trim();
    return signed.fromJson(text.startsWith("{") ? JSON.parse(text) : { signature: text });
  },
};

const signerRoutes = {
  listKeys: get("/api/v1/eth2/publicKeys", {}, bareResponse(json.array(ssz.Bytes48))),
  sign: post(
    "/api/v1/eth2/sign/{identifier}",
    { identifier: required(ssz.Bytes48) },
    jsonBody(json.record),
    signatureResponse,
  ),
};

export type SignerClient = ClientOf<typeof signerRoutes>;

export function createSignerClient(url: string): SignerClient {
  return createClient(signerRoutes, { url, encoding: "json", maxAnswerBytes: LIMITS.bodyBytes });
}
