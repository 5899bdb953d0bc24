// The Keymanager API. Lists of keys are read as text, so that a malformed key fails alone.
import { type Spec, ssz } from "@cresset/spec";
import { LIMITS } from "./limits.ts";
import { get, type HandlersOf, post, type Route, remove } from "./route.ts";
import { jsonBody } from "./wire/bodies.ts";
import * as json from "./wire/json.ts";
import { noMetadata } from "./wire/metadata.ts";
import { optional, type Parameter, required } from "./wire/parameters.ts";
import { type Answer, bareResponse, jsonResponse, statusResponse } from "./wire/responses.ts";
import { sszCodec } from "./wire/ssz-codec.ts";

export interface KeyOutcome<Status extends string> {
  readonly status: Status | "error";
  readonly message?: string;
}

export type ImportOutcome = KeyOutcome<"imported" | "duplicate">;
export type DeleteOutcome = KeyOutcome<"deleted" | "not_active" | "not_found">;

function outcomes<const Status extends string>(...statuses: Status[]): json.JsonCodec<readonly KeyOutcome<Status>[]> {
  const outcome = json.object({
    status: json.oneOf<string>([...statuses, "error"]),
    message: json.optional(json.text),
  });
  return json.array(outcome as json.JsonCodec<KeyOutcome<Status>>);
}

/** The contract wraps a JSON document in a string. Some tools leave it unwrapped. */
const document: json.JsonCodec<string> = {
  ...json.text,
  fromJson: (given) => (json.isRecord(given) ? JSON.stringify(given) : json.text.fromJson(given)),
};

const listed = <T>(item: json.JsonCodec<T>): json.JsonCodec<readonly T[]> => json.array(item, LIMITS.validatorIds);
const imported = jsonResponse(outcomes("imported", "duplicate"), noMetadata);
const pubkeys = jsonBody(json.object({ pubkeys: listed(json.text) }));
const key = { pubkey: required(ssz.Bytes48) };
const named = { pubkey: json.optional(ssz.Bytes48) };
const readonly = json.optional(json.bool);

type KeyRoute<Body, Result> = Route<{ pubkey: Parameter<Uint8Array> }, Body, Result>;

/** The three routes of one setting: to read, set and delete it. */
function settingRoutes<Given, Shown>(
  name: string,
  given: json.JsonCodec<Given>,
  shown: json.JsonCodec<Shown>,
): [
  KeyRoute<undefined, Answer<Shown, object>>,
  KeyRoute<Given, { readonly status: number }>,
  KeyRoute<undefined, { readonly status: number }>,
] {
  const path = `/eth/v1/validator/{pubkey}/${name}`;
  return [
    get(path, key, jsonResponse(shown, noMetadata)),
    post(path, key, jsonBody(given), statusResponse),
    remove(path, key, statusResponse),
  ];
}

/** Each route has the name of its operation in the contract. */
export function keymanagerRoutes(spec: Spec) {
  const [fee, gas, text] = [{ ethaddress: ssz.Bytes20 }, { gasLimit: ssz.Uint64 }, { graffiti: json.text }];
  const [listFeeRecipient, setFeeRecipient, deleteFeeRecipient] = settingRoutes(
    "feerecipient",
    json.object(fee),
    json.object({ ...named, ...fee }),
  );
  const [getGasLimit, setGasLimit, deleteGasLimit] = settingRoutes(
    "gas_limit",
    json.object(gas),
    json.object({ ...named, ...gas }),
  );
  const [getGraffiti, setGraffiti, deleteGraffiti] = settingRoutes(
    "graffiti",
    json.object(text),
    json.object({ ...named, ...text }),
  );
  const keystores = json.object({
    keystores: listed(document),
    passwords: listed(json.text),
    slashingProtection: json.optional(document),
  });
  const localKey = json.object({ validatingPubkey: ssz.Bytes48, derivationPath: json.optional(json.text), readonly });
  const url = json.optional(json.text);
  return {
    listKeys: get("/eth/v1/keystores", {}, jsonResponse(json.array(localKey), noMetadata)),
    importKeystores: post(
      "/eth/v1/keystores",
      {},
      { ...jsonBody(keystores), maxBytes: LIMITS.keyImportBytes, maxValues: LIMITS.keyImportValues },
      imported,
    ),
    deleteKeys: remove(
      "/eth/v1/keystores",
      {},
      bareResponse(
        json.object({ data: outcomes("deleted", "not_active", "not_found"), slashingProtection: json.text }),
      ),
      pubkeys,
    ),
    listRemoteKeys: get(
      "/eth/v1/remotekeys",
      {},
      jsonResponse(json.array(json.object({ pubkey: ssz.Bytes48, url, readonly })), noMetadata),
    ),
    importRemoteKeys: post(
      "/eth/v1/remotekeys",
      {},
      jsonBody(json.object({ remoteKeys: listed(json.object({ pubkey: json.text, url })) })),
      imported,
    ),
    deleteRemoteKeys: remove(
      "/eth/v1/remotekeys",
      {},
      jsonResponse(outcomes("deleted", "not_found"), noMetadata),
      pubkeys,
    ),
    listFeeRecipient,
    setFeeRecipient,
    deleteFeeRecipient,
    getGasLimit,
    setGasLimit,
    deleteGasLimit,
    getGraffiti,
    setGraffiti,
    deleteGraffiti,
    signVoluntaryExit: post(
      "/eth/v1/validator/{pubkey}/voluntary_exit",
      { ...key, epoch: optional(ssz.Uint64) },
      jsonBody(json.optional(json.record)),
      jsonResponse(sszCodec(spec.types.phase0.SignedVoluntaryExit), noMetadata),
    ),
  };
}

export type KeymanagerHandlers = HandlersOf<ReturnType<typeof keymanagerRoutes>>;
