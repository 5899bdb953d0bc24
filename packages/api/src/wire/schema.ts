// JSON Schemas of what the codecs read and write, for the OpenAPI description.
import {
  ArrayType,
  BitArrayType,
  BooleanType,
  ByteArrayType,
  ContainerType,
  ProgressiveContainerType,
  Type,
  UintBigintType,
  UintNumberType,
} from "@chainsafe/ssz";
import { FORK_NAMES, type ForkName } from "@cresset/spec";

export type Schema = Readonly<Record<string, unknown>>;

/** An SSZ type, or a codec that may know its own schema. */
export interface Describable {
  fromJson(json: unknown): unknown;
  schema?(): Schema;
}

export const DECIMAL: Schema = { type: "string", pattern: "^[0-9]+$" };

export function hexSchema(byteLength: number | null = null): Schema {
  return { type: "string", pattern: `^0x[0-9a-fA-F]${byteLength === null ? "*" : `{${2 * byteLength}}`}$` };
}

export function objectSchema(properties: Readonly<Record<string, Schema>>, required = Object.keys(properties)): Schema {
  return { type: "object", required, properties };
}

/** Forms that are written alike count once. */
export function anyOf(forms: readonly Schema[]): Schema {
  const distinct = [...new Map(forms.map((form) => [JSON.stringify(form), form])).values()];
  return distinct.length > 1 ? { anyOf: distinct } : (distinct[0] ?? {});
}

function deriveSchema(type: Type<unknown>): Schema {
  if (type instanceof BooleanType) return { type: "boolean" };
  if (type instanceof UintBigintType || type instanceof UintNumberType) return DECIMAL;
  if (type instanceof ByteArrayType || type instanceof BitArrayType) return hexSchema(type.fixedSize);
  if (type instanceof ArrayType) return { type: "array", items: schemaOf(type.elementType) };
  if (type instanceof ContainerType || type instanceof ProgressiveContainerType) {
    const properties = type.fieldsEntries.map(({ jsonKey, fieldType }) => [jsonKey, schemaOf(fieldType)]);
    return { title: type.typeName, ...objectSchema(Object.fromEntries(properties)) };
  }
  throw new RangeError(`${type.typeName} has no JSON Schema`);
}

/** A codec that tells nothing of itself allows any value. */
export function schemaOf(codec: Describable): Schema {
  return codec instanceof Type ? deriveSchema(codec) : (codec.schema?.() ?? {});
}

/** What `formOf` gives for each case. It throws for a case that has no form, such as a fork before the message's. */
export function formsOf<Case, Form>(cases: readonly Case[], formOf: (each: Case) => Form): Form[] {
  return cases.flatMap((each) => {
    try {
      return [formOf(each)];
    } catch (error) {
      if (error instanceof RangeError) return [];
      throw error;
    }
  });
}

export function schemaAcrossForks(formAt: (fork: ForkName) => Describable): Schema {
  return anyOf(formsOf(FORK_NAMES, formAt).map(schemaOf));
}
