import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beaconRoutes } from "@cresset/api";
import { describe, expect, it } from "vitest";
import { hasSharedData, SHARED } from "../../../test-support/shared-data.ts";
import { snakeCase } from "../src/wire/json.ts";
import { spec } from "./test-server.ts";

describe.skipIf(!hasSharedData("routes against the contract"))("the contract", () => {
  it.each(Object.entries(beaconRoutes(spec)))("has %s with the same parameters and media types", (name, route) => {
    const version = name === "getBlobSidecars" ? "v4.0.0" : "master";
    const contract = JSON.parse(readFileSync(join(SHARED, `api/beacon-api-${version}.json`), "utf8"));
    const follow = (node) =>
      node.$ref
        ?.split("/")
        .slice(1)
        .reduce((parent, key) => parent[key], contract) ?? node;
    const operation = contract.paths[route.path][route.method.toLowerCase()];
    const parameters = (operation.parameters ?? []).map(follow).filter((parameter) => parameter.in !== "header");
    expect({
      name,
      parameters: Object.keys(route.parameters).map(snakeCase).sort(),
      takes: route.body?.mediaTypes ?? [],
      gives: route.response.mediaTypes,
    }).toEqual({
      name: operation.operationId,
      parameters: parameters.map((parameter) => parameter.name).sort(),
      takes: Object.keys(operation.requestBody?.content ?? {}),
      gives: Object.keys(operation.responses["200"].content ?? {}),
    });
  });
});
