// A route is defined once. That definition types its handler, binds it to the server and makes its client call.
import type { BodyCodec } from "./wire/bodies.ts";
import type { WithOptionals } from "./wire/json.ts";
import type { Parameter } from "./wire/parameters.ts";
import type { ResponseCodec } from "./wire/responses.ts";

export type Parameters = Readonly<Record<string, Parameter<unknown>>>;

export interface Route<Given extends Parameters = Parameters, Body = unknown, Result = unknown> {
  readonly method: "GET" | "POST" | "DELETE";
  /** As the contract spells it. */
  readonly path: string;
  /** In camelCase. One that the path names in braces is read from there, and any other from the query. */
  readonly parameters: Given;
  readonly body?: BodyCodec<Body>;
  readonly response: ResponseCodec<Result>;
}

export type Routes = Readonly<Record<string, Route>>;

export function get<Given extends Parameters, Result>(
  path: string,
  parameters: Given,
  response: ResponseCodec<Result>,
): Route<Given, undefined, Result> {
  return { method: "GET", path, parameters, response };
}

export function post<Given extends Parameters, Body, Result>(
  path: string,
  parameters: Given,
  body: BodyCodec<Body>,
  response: ResponseCodec<Result>,
): Route<Given, Body, Result> {
  return { method: "POST", path, parameters, body, response };
}

export function remove<Given extends Parameters, Result, Body = undefined>(
  path: string,
  parameters: Given,
  response: ResponseCodec<Result>,
  body?: BodyCodec<Body>,
): Route<Given, Body, Result> {
  return { method: "DELETE", path, parameters, body, response };
}

/** A route's parameters, and its body under `body`. */
export type ArgumentsOf<Each> =
  Each extends Route<infer Given, infer Body, unknown>
    ? WithOptionals<{ [Name in keyof Given]: ReturnType<Given[Name]["read"]> } & { body: Body }>
    : never;

export type ResultOf<Each> = Each extends Route<Parameters, unknown, infer Result> ? Result : never;

export interface RequestContext {
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal;
}

export type HandlersOf<All extends Routes> = {
  readonly [Name in keyof All]: (
    request: ArgumentsOf<All[Name]>,
    context: RequestContext,
  ) => ResultOf<All[Name]> | Promise<ResultOf<All[Name]>>;
};

/** A call that the server refuses throws an `ApiError`. */
export type ClientOf<All extends Routes> = {
  readonly [Name in keyof All]: (request: ArgumentsOf<All[Name]>, signal?: AbortSignal) => Promise<ResultOf<All[Name]>>;
};
