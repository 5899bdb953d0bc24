// The OpenAPI description of routes, from the definitions that serve them.
import type { Route, Routes } from "./route.ts";
import { isRecord, snakeCase } from "./wire/json.ts";
import { JSON_MEDIA, type MediaType } from "./wire/media.ts";
import { objectSchema, type Schema } from "./wire/schema.ts";

const FAILURE = objectSchema({ index: { type: "integer" }, message: { type: "string" } });
const ERROR: Schema = {
  title: "Error",
  ...objectSchema(
    { code: { type: "integer" }, message: { type: "string" }, failures: { type: "array", items: FAILURE } },
    ["code", "message"],
  ),
};

function contentOf(mediaTypes: readonly MediaType[], schema: Schema = {}): object {
  return Object.fromEntries(mediaTypes.map((type) => [type, type === JSON_MEDIA ? { schema } : {}]));
}

function describeRoute(operationId: string, { path, parameters, body, response }: Route): object {
  const headers = Object.fromEntries(response.headerNames?.map((name) => [name, { schema: { type: "string" } }]) ?? []);
  return {
    operationId,
    parameters: Object.entries(parameters).map(([key, parameter]) => ({
      name: snakeCase(key),
      in: path.includes(`{${snakeCase(key)}}`) ? "path" : "query",
      required: parameter.isRequired ?? false,
      schema: parameter.schema?.() ?? {},
    })),
    requestBody: body && { required: !body.isOptional, content: contentOf(body.mediaTypes, body.schema()) },
    responses: {
      200: { description: "Success", headers, content: contentOf(response.mediaTypes, response.schema?.()) },
      ...(response.mayBeEmpty && { 204: { description: "There is nothing to give" } }),
      default: { description: "A refusal", content: contentOf([JSON_MEDIA], ERROR) },
    },
  };
}

/** Moves each schema that has a title into `schemas`. A later form of the same title gets a number. */
function hoist(node: unknown, schemas: Map<string, string>): unknown {
  if (Array.isArray(node)) return node.map((item) => hoist(item, schemas));
  if (!isRecord(node)) return node;
  const copy = Object.fromEntries(Object.entries(node).map(([key, value]) => [key, hoist(value, schemas)]));
  if (typeof node.title !== "string") return copy;
  const text = JSON.stringify(copy);
  let name = node.title;
  for (let form = 2; (schemas.get(name) ?? text) !== text; form++) name = `${node.title}${form}`;
  schemas.set(name, text);
  return { $ref: `#/components/schemas/${name}` };
}

export function describeRoutes(routes: Routes, info: { readonly title: string; readonly version: string }): object {
  const schemas = new Map<string, string>();
  const paths: Record<string, object> = {};
  for (const [name, route] of Object.entries(routes)) {
    const operation = hoist(describeRoute(name, route), schemas);
    paths[route.path] = { ...paths[route.path], [route.method.toLowerCase()]: operation };
  }
  const components = { schemas: Object.fromEntries([...schemas].map(([name, text]) => [name, JSON.parse(text)])) };
  return { openapi: "3.1.0", info, paths, components };
}
