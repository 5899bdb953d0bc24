import assert from "node:assert/strict";
import type { Type } from "@chainsafe/ssz";
import { bytesEqual, toHex } from "@cresset/crypto";
import { FORK_NAMES, PRESETS, sszTypes } from "@cresset/spec";
import { proveInMessage } from "@cresset/state";
import { type Handler, type Runner, runnerOf, type VectorCase } from "../vector-case.ts";

function typeNamed(vector: VectorCase, name: string): Type<unknown> {
  const type = Object.entries<Type<unknown>>(vector.spec.types[vector.fork]).find(([each]) => each === name)?.[1];
  assert(type !== undefined, `${vector.fork} has no ${name}`);
  return type;
}

const roundTrip: Handler = (vector) => {
  const type = typeNamed(vector, vector.path.handler);
  const bytes = vector.bytes("serialized");
  const { root } = vector.yaml<{ root: string }>("roots");
  const value = type.deserialize(bytes);
  assert.equal(toHex(type.hashTreeRoot(value)), root);
  assert(bytesEqual(type.serialize(value), bytes), "it encodes to other bytes");
  assert(bytesEqual(type.serialize(type.fromJson(vector.yaml("value"))), bytes), "its fields read otherwise by name");
  if (vector.path.handler !== "BeaconState") return;
  const state = vector.state("serialized");
  assert.equal(toHex(state.root()), root);
  assert(bytesEqual(state.encode(), bytes), "the flat state encodes to other bytes");
};

export const sszStatic: Runner = (handler) =>
  FORK_NAMES.some((fork) => Object.hasOwn(sszTypes(PRESETS.mainnet)[fork], handler)) ? roundTrip : undefined;

export const singleProof: Handler = (vector) => {
  const expected = vector.yaml<{ leaf: string; leaf_index: string; branch: string[] }>("proof");
  const [index, type] = [BigInt(expected.leaf_index), typeNamed(vector, vector.path.suite)];
  const { leaf, branch } =
    vector.path.suite === "BeaconState"
      ? vector.state("object").proof(index)
      : proveInMessage(type, vector.decode("object", type), index);
  assert.deepEqual([leaf, ...branch].map(toHex), [expected.leaf, ...expected.branch]);
};

export const merkleProof: Runner = runnerOf({ single_merkle_proof: singleProof });
