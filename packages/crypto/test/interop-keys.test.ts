import { readFileSync } from "node:fs";
import { join } from "node:path";
import { interopSecretKey, toHex } from "@cresset/crypto";
import { networkFromFolder } from "@cresset/spec";
import { decodeState } from "@cresset/state";
import { expect, it } from "vitest";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";

it.skipIf(!hasSharedData("interop keys"))("derives the keys that Prysm gave its 128 validators", () => {
  const folder = join(unpackShared("chains/prysm-geth.tar.xz"), "prysm-geth");
  const { validators } = decodeState(networkFromFolder(folder).spec, readFileSync(join(folder, "genesis.ssz")));
  expect(validators.length).toBe(128);
  for (let index = 0; index < 128; index++)
    expect(toHex(interopSecretKey(index).publicKey)).toBe(toHex(validators.pubkey(index)));
});
