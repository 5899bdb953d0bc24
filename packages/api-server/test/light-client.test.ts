import { LightClientData } from "@cresset/chain";
import { fromHex, toHex } from "@cresset/crypto";
import { computeForkDigest } from "@cresset/spec";
import { expect, it } from "vitest";
import { LightClientFollower } from "../../../test-support/light-client-follower.ts";
import { attachValidators, startLocalNode } from "./local-network.ts";

it("a light client follows the node from Altair to Gloas, across two periods, also from what is on disk", async () => {
  const forks = { bellatrix: 1, capella: 3, deneb: 6, electra: 9, fulu: 12, gloas: 15 };
  const node = await startLocalNode("altair", forks);
  const { api, spec, chain } = node;
  await expect(api.getLightClientOptimisticUpdate({})).rejects.toMatchObject({ code: 404 });
  const { runSlot } = await attachValidators(node);
  for (let slot = 0; slot <= 8; slot++) await runSlot(slot);
  await chain.idle();
  const blockRoot = fromHex(chain.head.root);
  const { data: bootstrap } = await api.getLightClientBootstrap({ blockRoot });
  const follow = () => new LightClientFollower(spec, chain.genesisValidatorsRoot, blockRoot, bootstrap);
  const [live, late] = [follow(), follow()];
  const blank = spec.types.altair.LightClientUpdate.defaultValue();

  const lastSlot = spec.startSlot(19) + 1;
  for (let slot = 9; slot <= lastSlot; slot++) {
    await runSlot(slot);
    await chain.idle();
    if (slot % 64 === 40) {
      live.take(
        (await api.getLightClientUpdatesByRange({ startPeriod: Math.floor(slot / 64), count: 1 }))[0].data,
        slot,
      );
    }
    if (slot === 9) continue;
    live.take({ ...blank, ...(await api.getLightClientFinalityUpdate({})).data }, slot);
    live.take({ ...blank, ...(await api.getLightClientOptimisticUpdate({})).data }, slot);
    expect(live.optimistic.beacon.slot).toBe(BigInt(slot - 1));
  }
  expect(toHex(spec.types.phase0.BeaconBlockHeader.hashTreeRoot(live.finalized.beacon))).toBe(chain.finalized.root);

  const restarted = new LightClientData(spec, node.store);
  await restarted.open(chain.head.root, chain.head.state);
  expect(await restarted.bootstrap(toHex(blockRoot))).toEqual(bootstrap);
  expect(await restarted.bootstrap((await chain.history.latestCanonicalBlock(9)).root)).toBeUndefined();
  for await (const update of restarted.updates(0, 128)) late.take(update, lastSlot);
  expect(late.finalized.beacon.slot).toBe(128n);

  const updates = await api.getLightClientUpdatesByRange({ startPeriod: 0, count: 9 });
  const chunks = updates.flatMap(({ version, data }) => {
    const bytes = spec.types[version].LightClientUpdate.serialize(data);
    const epoch = spec.epochAt(Number(data.attestedHeader.beacon.slot));
    const length = new Uint8Array(BigUint64Array.of(BigInt(4 + bytes.length)).buffer);
    return [length, computeForkDigest(spec, chain.genesisValidatorsRoot, epoch), bytes];
  });
  const url = `${node.url}/eth/v1/beacon/light_client/updates?start_period=0&count=9`;
  const asSsz = await (await fetch(url, { headers: { accept: "application/octet-stream" } })).arrayBuffer();
  expect([updates.length, Buffer.from(asSsz).equals(Buffer.concat(chunks))]).toEqual([3, true]);
});
