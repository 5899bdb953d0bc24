// Importing `crypto` gives the SSZ library its fast hasher.
import "@cresset/crypto";
import {
  BooleanType,
  ByteVectorType,
  type CompositeType,
  type CompositeView,
  type CompositeViewDU,
  ContainerType,
  ListCompositeType,
  ProgressiveContainerType,
  ProgressiveListCompositeType,
  type Type,
  UintBigintType,
  UintNumberType,
  type ValueOf,
  VectorCompositeType,
} from "@chainsafe/ssz";

/** The library alone would take "", "0x10" and "7 up", and a number that has already been rounded. */
function exactDigits(json: unknown, typeName: string): unknown {
  const isExact =
    typeof json === "bigint" || Number.isSafeInteger(json) || (typeof json === "string" && /^\d{1,78}$/.test(json));
  if (!isExact) throw new RangeError(`expected a ${typeName} as a string of decimal digits`);
  return json;
}

class ExactUintType extends UintBigintType {
  override fromJson(json: unknown): bigint {
    return super.fromJson(exactDigits(json, this.typeName));
  }
}

class ExactSmallUintType extends UintNumberType {
  override fromJson(json: unknown): number {
    return super.fromJson(exactDigits(json, this.typeName));
  }
}

export const Bool = new BooleanType();
export const Uint8: UintNumberType = new ExactSmallUintType(1, { typeName: "uint8" });
/** Always a bigint: the library's number type rounds above 2^53, which changes roots. */
export const Uint64: UintBigintType = new ExactUintType(8, { typeName: "uint64" });
export const Uint256: UintBigintType = new ExactUintType(32, { typeName: "uint256" });
export const Bytes4 = new ByteVectorType(4);
export const Bytes20 = new ByteVectorType(20);
export const Bytes32 = new ByteVectorType(32);
export const Bytes48 = new ByteVectorType(48);
export const Bytes96 = new ByteVectorType(96);

type Fields = Record<string, Type<unknown>>;
type Element<E extends CompositeType<unknown, unknown, unknown>> = CompositeType<
  ValueOf<E>,
  CompositeView<E>,
  CompositeViewDU<E>
>;

/** Fields are camelCase in code, and have the specification's snake_case names in JSON. */
export function container<F extends Fields>(typeName: string, fields: F): ContainerType<F> {
  return new ContainerType(fields, { typeName, jsonCase: "eth2" });
}

/** A progressive container whose fields are all active, as every one in Gloas is. */
export function progressiveContainer<F extends Fields>(typeName: string, fields: F): ProgressiveContainerType<F> {
  const activeFields = Object.keys(fields).map(() => true);
  return new ProgressiveContainerType(fields, activeFields, { typeName, jsonCase: "eth2" });
}

export function signed<M extends Type<unknown>>(message: M): ContainerType<{ message: M; signature: ByteVectorType }> {
  return container(`Signed${message.typeName}`, { message, signature: Bytes96 });
}

export function list<E extends Element<E>>(element: E, limit: number): ListCompositeType<E> {
  return new ListCompositeType(element, limit);
}

export function progressiveList<E extends Element<E>>(element: E): ProgressiveListCompositeType<E> {
  return new ProgressiveListCompositeType(element);
}

export function vector<E extends Element<E>>(element: E, length: number): VectorCompositeType<E> {
  return new VectorCompositeType(element, length);
}
