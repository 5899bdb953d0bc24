import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv2020, type ErrorObject } from "ajv/dist/2020.js";
import { SHARED } from "./shared-data.ts";

export interface Contract {
  readonly paths: Record<string, Record<string, { operationId: string }>>;
}

export function readContract(name: string): Contract {
  return JSON.parse(readFileSync(join(SHARED, `api/${name}.json`), "utf8"));
}

/** Gives what is wrong with a JSON body of an operation: its request's, or its answer's with `status`. */
export type SchemaCheck = (method: string, path: string, part: "request" | number, json: unknown) => ErrorObject[];

export function schemaCheck(contract: Contract): SchemaCheck {
  const ajv = new Ajv2020({ strict: false, validateFormats: false, validateSchema: false }).addSchema(contract, "api");
  return (method, path, part, json) => {
    const place = part === "request" ? ["requestBody"] : ["responses", String(part)];
    const steps = ["paths", path, method.toLowerCase(), ...place, "content", "application/json", "schema"];
    const pointer = steps.map((step) => encodeURIComponent(step.replaceAll("/", "~1"))).join("/");
    const validate = ajv.getSchema(`api#/${pointer}`);
    if (validate === undefined) throw new Error(`The contract has no schema at ${steps.join(" ")}`);
    return validate(json) ? [] : (validate.errors ?? []);
  };
}
