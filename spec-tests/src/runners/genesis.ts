import assert from "node:assert/strict";
import { fromHex } from "@cresset/crypto";
import { genesisFromDeposits, isValidGenesisState } from "@cresset/state-transition";
import { expectState } from "../expect-transition.ts";
import { type Runner, runnerOf } from "../vector-case.ts";

export const genesis: Runner = runnerOf({
  initialization: (vector) => {
    const eth1 = vector.yaml<{ eth1_block_hash: string; eth1_timestamp: string }>("eth1");
    const length = Number(vector.meta.deposits_count);
    const deposits = Array.from({ length }, (_, index) => vector.message(`deposits_${index}`, "Deposit"));
    const state = genesisFromDeposits(
      vector.spec,
      fromHex(eth1.eth1_block_hash),
      BigInt(eth1.eth1_timestamp),
      deposits,
    );
    expectState(vector, "state", state);
  },
  validity: (vector) => assert.equal(isValidGenesisState(vector.state("genesis")), vector.yaml<boolean>("is_valid")),
});
