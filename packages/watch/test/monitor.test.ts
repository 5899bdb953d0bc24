import { EngineError } from "@cresset/execution";
import { shufflingAt } from "@cresset/state-transition";
import { CAUSES } from "@cresset/watch";
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, test, vi } from "vitest";
import { attachValidators, produceBlock, signBlock, startLocalNode } from "../../api-server/test/local-network.ts";
import { Report } from "../src/monitor/report.ts";
import { WatchList } from "../src/monitor/watch-list.ts";
import { Scene, DUTY_SLOT as SLOT, VOTES_DUE, watch } from "./monitored-node.ts";

async function timelyBlock(scene) {
  await scene.deliver(await scene.block(SLOT));
  await scene.at(SLOT, VOTES_DUE);
}

/** The block comes at once, and its import is held in one step until the validator has voted without it. */
async function slowImport(scene, part, method) {
  const block = await scene.block(SLOT);
  const original = part[method].bind(part);
  const [held, released] = [[], []].map(() => {
    const gate = {};
    gate.promise = new Promise((resolve) => Object.assign(gate, { resolve }));
    return gate;
  });
  vi.spyOn(part, method).mockImplementationOnce(async (...given) => {
    held.resolve();
    await released.promise;
    return original(...given);
  });
  const imported = scene.deliver(block);
  await held.promise;
  scene.ours.goTo(SLOT, VOTES_DUE);
  const vote = await scene.signedVote();
  scene.ours.goTo(SLOT, 900);
  released.resolve();
  await imported;
  await scene.relay(await scene.vote(vote));
}

async function lateBlock(scene) {
  const block = await scene.block(SLOT);
  await scene.at(SLOT, VOTES_DUE);
  await scene.relay(await scene.vote());
  await scene.at(SLOT, 1000);
  await scene.deliver(block);
}

const VOTES = [
  [
    "done",
    "it is in the next block",
    async (scene) => {
      await timelyBlock(scene);
      await scene.relay(await scene.vote());
    },
  ],
  ["late block_late", "the block comes after the deadline", lateBlock],
  [
    "late engine_slow",
    "the engine holds the block",
    (scene) => slowImport(scene, scene.ours.chain.engine, "newPayload"),
  ],
  [
    "late import_slow",
    "our own verification holds the block",
    (scene) => slowImport(scene, scene.ours.verifier, "verify"),
  ],
  ["missed never_asked", "the client is silent", timelyBlock],
  [
    "missed never_signed",
    "the client asks and sends nothing",
    async (scene) => {
      await timelyBlock(scene);
      await scene.signedVote();
    },
  ],
  [
    "missed no_peers",
    "it is published to nobody",
    async (scene) => {
      await timelyBlock(scene);
      scene.ours.gossip.publish = async () => 0;
      await scene.vote();
    },
  ],
  [
    "missed not_aggregated",
    "peers get it and no aggregate holds it",
    async (scene) => {
      await timelyBlock(scene);
      await scene.vote();
    },
  ],
  [
    "missed signed_late",
    "it comes after the aggregates",
    async (scene) => {
      await timelyBlock(scene);
      const vote = await scene.signedVote();
      await scene.at(SLOT, 1500);
      await scene.vote(vote);
    },
  ],
  [
    "late no_block",
    "the next slot is empty",
    async (scene) => {
      await timelyBlock(scene);
      await scene.relay(await scene.vote());
      return SLOT + 2;
    },
  ],
  [
    "missed reorg",
    "the block that held it is orphaned",
    async (scene) => {
      await timelyBlock(scene);
      await scene.vote();
      await scene.block(SLOT + 1, scene.ours);
      await scene.endSlot(SLOT + 1);
      await backOthers(scene, SLOT + 2);
      return SLOT + 3;
    },
  ],
  [
    "missed engine_unready",
    "the engine is down",
    async (scene) => {
      const block = await scene.block(SLOT);
      vi.spyOn(scene.ours.chain.engine, "newPayload").mockRejectedValueOnce(new EngineError("unreachable", "down"));
      await scene.deliver(block);
    },
  ],
  [
    "missed node_syncing",
    "the node refuses for its sync",
    async (scene) => {
      scene.ours.sync.state = "syncing";
      await timelyBlock(scene);
      await expect(scene.signedVote()).rejects.toThrow("syncing");
      scene.ours.sync.state = "synced";
    },
  ],
  [
    "late clock",
    "our clock is ahead of the peers'",
    async (scene) => {
      for (const peer of "abcde") scene.drift.noteAggregate(peer, 1);
      await lateBlock(scene);
    },
  ],
  [
    "missed clock",
    "the client asks about another time",
    async (scene) => {
      await timelyBlock(scene);
      await expect(scene.ours.api.produceAttestationData({ slot: SLOT + 5, committeeIndex: 0 })).rejects.toThrow(
        "too far",
      );
    },
  ],
];

/** The others build a block and vote for it, so that their chain wins. */
async function backOthers(scene, slot) {
  await scene.deliver(await scene.block(slot));
  const { data } = await scene.others.api.produceAttestationData({ slot, committeeIndex: 0 });
  scene.ours.chain.votes.addAttestation(
    data,
    Array.from({ length: 32 }, (_, index) => index),
  );
  await scene.endSlot(slot);
}

test.each(VOTES)("a vote is %s when %s", async (expected, _, provoke) => {
  const scene = await Scene.start();
  const from = await provoke(scene);
  expect(await scene.resultOf("attestation", from)).toBe(expected);

  const [result, cause] = expected.split(" ");
  const line = scene.logs.find(({ duty, slot }) => duty === "attestation" && slot === SLOT);
  expect(line?.msg).toBe(cause && `A duty was ${result}: ${CAUSES[cause]}`);
  const counted = new RegExp(`^cresset_monitor_lapses_total{duty="attestation",cause="${cause}"} [1-9]`, "m");
  expect(counted.test(await scene.ours.registry.metrics())).toBe(cause !== undefined);
});

test("of a validator that works through another node, silence has no known cause", async () => {
  const scene = await Scene.start({ isAttached: false });
  await timelyBlock(scene);
  await scene.run(SLOT + 1, SLOT + 4);
  expect(scene.monitor.overdueVotes).toBe(0);
  await scene.endSlot(SLOT + 5);
  const due = shufflingAt(scene.ours.chain.head.state, 0)
    .attestersOf(SLOT)
    .filter((each) => [scene.voter, scene.proposer].includes(each));
  expect(scene.monitor.overdueVotes).toBe(due.length);
  expect(await scene.resultOf("attestation", SLOT + 6)).toBe("missed unknown");
});

test.each([
  ["done", "its block is in the chain", timelyBlock],
  ["missed never_asked", "no block is asked for", (scene) => scene.endSlot(SLOT)],
  [
    "missed never_signed",
    "a block is made and not sent back",
    async (scene) => void (await produceBlock(scene.ours, SLOT)),
  ],
  [
    "missed engine_unready",
    "the engine builds nothing",
    async (scene) => {
      vi.spyOn(scene.ours.chain.engine, "getPayload").mockRejectedValue(new EngineError("timeout", "silent"));
      await expect(produceBlock(scene.ours, SLOT)).rejects.toThrow("silent");
    },
  ],
  [
    "missed reorg",
    "the next proposer passes over it",
    async (scene) => {
      await scene.block(SLOT, scene.ours);
      await backOthers(scene, SLOT + 1);
      return SLOT + 2;
    },
  ],
  [
    "missed no_peers",
    "its block reaches nobody",
    async (scene) => {
      scene.ours.gossip.publish = async () => 0;
      await scene.block(SLOT, scene.ours);
      await backOthers(scene, SLOT + 1);
      return SLOT + 2;
    },
  ],
])("a proposal is %s when %s", async (expected, _, provoke) => {
  const scene = await Scene.start();
  expect(await scene.resultOf("proposal", await provoke(scene))).toBe(expected);
});

test("a Gloas proposer that never reveals misses its payload, and not its block", async () => {
  const scene = await Scene.start({ fork: "gloas" });
  await scene.deliver(await scene.block(SLOT, scene.ours), scene.others);
  expect(await scene.resultOf("payload")).toBe("missed never_signed");
  expect(await scene.resultOf("proposal")).toBe("done");
});

test("a client that does its work has no lapse across Fulu and Gloas, and all of them once it stops", async () => {
  const node = await startLocalNode("fulu", { gloas: 1 });
  const { monitor } = watch(node);
  const client = await attachValidators(node);
  const total = async (duty, result) =>
    (await node.registry.getSingleMetric("cresset_monitor_duties_total").get()).values.find(
      ({ labels }) => labels.duty === duty && labels.result === result,
    ).value;
  for (let slot = 1; slot <= 14; slot++) {
    await client.runSlot(slot);
    node.goTo(slot, 1900);
    await monitor.idle();
  }
  expect(monitor.report.lapses).toEqual([]);
  for (const duty of ["attestation", "proposal", "payload", "sync_message", "payload_vote"])
    expect(await total(duty, "done"), duty).toBeGreaterThan(2);

  await client.stop();
  for (let slot = 15; slot <= 18; slot++) {
    await node.api.publishBlockV2({ body: signBlock(node, await produceBlock(node, slot)), version: "gloas" });
    node.goTo(slot, 1900);
    await monitor.idle();
  }
  expect(new Set(monitor.report.lapses.map(({ duty, cause }) => `${duty} ${cause}`))).toEqual(
    new Set(["payload never_signed", "sync_message never_signed", "payload_vote never_asked"]),
  );
});

test("10,000 keys make no more series than 64 do", async () => {
  const seriesWith = async (count) => {
    const validators = {
      length: count,
      isSlashed: () => false,
      activationEpoch: { get: () => 0 },
      exitEpoch: { get: () => 9 },
    };
    const state = { epoch: 0, validators, balances: { length: count, getExact: () => 32n } };
    const [list, registry] = [new WatchList({ auto: true }), new Registry()];
    const all = Array.from({ length: count }, (_, index) => index);
    list.attach(all, state, 0);
    new Report({ head: { state } }, list, pino({ level: "silent" }), registry).add(
      all.map((validator) => ({ duty: "attestation", slot: validator, validator, result: "missed", cause: "clock" })),
    );
    expect(await registry.metrics()).toContain(`cresset_monitor_validators{status="active"} ${count}`);
    return (await registry.metrics()).split("\n").length;
  };
  expect(await seriesWith(10_000)).toBe(await seriesWith(64));
});
