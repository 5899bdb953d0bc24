import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fromHex } from "@cresset/crypto";
import { builtInNetwork } from "@cresset/spec";
import { syncPeriodOfSlot } from "@cresset/state-transition";
import { describe, expect, it } from "vitest";
import { checkUpdateProofs, isSignedBy, LightClientFollower } from "../../../test-support/light-client-follower.ts";
import { hasSharedData, unpackShared } from "../../../test-support/shared-data.ts";

describe.skipIf(!hasSharedData("mainnet's light-client data"))("mainnet's light-client data", () => {
  it.each([
    ["altair", 48, 48],
    ["capella", 8, 8],
    // Nothing in it names the committees of the periods 1372, 1408 and 1571.
    ["deneb-electra", 44, 41],
    ["fulu", 3, 3],
  ])("of %s has %i updates with true proofs, and %i with a known committee that signed", (part, total, signed) => {
    const { spec, genesisValidatorsRoot } = builtInNetwork("mainnet");
    const name = `light-client-mainnet-${part}`;
    const folder = join(unpackShared(`blocks/${name}.tar.xz`), name);
    const [committees, updates] = [new Map(), []];
    for (const { file, type, fork, period, header_root } of JSON.parse(
      readFileSync(join(folder, "index.json"), "utf8"),
    )) {
      const message = spec.types[fork][type].deserialize(new Uint8Array(readFileSync(join(folder, file))));
      if (type === "LightClientBootstrap") {
        expect(new LightClientFollower(spec, genesisValidatorsRoot, fromHex(header_root), message).finalized).toBe(
          message.header,
        );
        committees.set(period, message.currentSyncCommittee);
        continue;
      }
      updates.push({ ...spec.types[fork].LightClientUpdate.defaultValue(), ...message });
      if (type === "LightClientUpdate") committees.set(period + 1, message.nextSyncCommittee);
    }

    const verdicts = updates.flatMap((update) => {
      checkUpdateProofs(spec, update);
      const committee = committees.get(syncPeriodOfSlot(spec, update.signatureSlot));
      return committee === undefined ? [] : isSignedBy(spec, genesisValidatorsRoot, update, committee);
    });
    expect([updates.length, verdicts]).toEqual([total, Array(signed).fill(true)]);

    const update = updates.find(({ finalizedHeader }) => finalizedHeader.beacon.slot > 0n);
    const attestedHeader = {
      ...update.attestedHeader,
      beacon: { ...update.attestedHeader.beacon, stateRoot: new Uint8Array(32) },
    };
    expect(() => checkUpdateProofs(spec, { ...update, attestedHeader })).toThrow(/light_client_branch/);
    expect(isSignedBy(spec, genesisValidatorsRoot, { ...update, attestedHeader }, [...committees.values()][0])).toBe(
      false,
    );
  });
});
