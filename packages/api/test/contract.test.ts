import { beaconRoutes, builderRoutes } from "@cresset/api";
import { describe, expect, it } from "vitest";
import { readContract } from "../../../test-support/contracts.ts";
import { hasSharedData } from "../../../test-support/shared-data.ts";
import { retiredRoutes } from "../src/routes/retired.ts";
import { snakeCase } from "../src/wire/json.ts";
import { spec } from "./test-server.ts";

/** Older or newer than any contract that we have. Other people's clients test these. */
const BEYOND_CONTRACTS = [...Object.keys(retiredRoutes(spec)), "produceBlockV4WithBuilders"];

function describeOperation(contract, { path, method }) {
  const follow = (node) =>
    node.$ref
      ?.split("/")
      .slice(1)
      .reduce((parent, key) => parent[key], contract) ?? node;
  const operation = contract.paths[path][method.toLowerCase()];
  const parameters = (operation.parameters ?? []).map(follow).filter((parameter) => parameter.in !== "header");
  return {
    name: operation.operationId,
    parameters: parameters.map((parameter) => parameter.name).sort(),
    takes: Object.keys(operation.requestBody?.content ?? {}),
    gives: Object.keys(operation.responses["200"]?.content ?? {}),
  };
}

const parametersOf = (route) => Object.keys(route.parameters).map(snakeCase).sort();

describe.skipIf(!hasSharedData("routes against the contract"))("the contract", () => {
  const routes = Object.entries(beaconRoutes(spec));

  it.each(routes.filter(([name]) => !BEYOND_CONTRACTS.includes(name)))(
    "has %s with the same parameters and media types",
    (name, route) => {
      const contract = readContract(`beacon-api-${name === "getBlobSidecars" ? "v4.0.0" : "master"}`);
      const [takes, gives] = [route.body?.mediaTypes ?? [], route.response.mediaTypes];
      expect({ name, parameters: parametersOf(route), takes, gives }).toEqual(describeOperation(contract, route));
    },
  );

  it.each(["master", "v4.0.0"])("in version %s has no route that we lack", (version) => {
    const { paths } = readContract(`beacon-api-${version}`);
    const wanted = Object.entries(paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((each) => `${each} ${path}`),
    );
    const served = routes.map(([, { method, path }]) => `${method.toLowerCase()} ${path}`);
    expect(wanted.length).toBeGreaterThan(70);
    expect(wanted.filter((route) => !served.includes(route))).toEqual([]);
  });

  it.each(Object.entries(builderRoutes(spec)))("for builders has %s with the same parameters", (name, route) => {
    const operation = describeOperation(readContract("builder-api-master"), route);
    expect(operation).toMatchObject({ name, parameters: parametersOf(route) });
  });
});
