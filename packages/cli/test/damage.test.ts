import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFailed, test } from "vitest";
import { seeded } from "../../storage/test/failing-medium.ts";
import { catchUp, metricOf, reachesFinality, slotOf, sszOf, startLeader } from "./local-pair.ts";
import { run, scratchFolder, start, startNode, until } from "./processes.ts";

const ROUNDS = 100;
const LARGER_BYTES = 1024;

/** By their folder first, so that the few files of the history and the index are hit as often as the many states. */
function largerFile(folder, random) {
  const files = readdirSync(folder, { recursive: true })
    .map((name) => ({ name, path: join(folder, name), status: statSync(join(folder, name)) }))
    .filter(({ name, status }) => status.isFile() && status.size >= LARGER_BYTES && !/^damaged|LOG/.test(name));
  const kinds = [...new Set(files.map(({ name }) => name.split("/")[0]))].sort();
  const kind = kinds[random(kinds.length)];
  const ofKind = files
    .filter(({ name }) => name.split("/")[0] === kind)
    .sort((left, right) => left.name.localeCompare(right.name));
  return { ...ofKind[random(ofKind.length)], kind };
}

async function answersOf(node, slots) {
  const routes = ["v2/beacon/blocks", "v1/beacon/execution_payload_envelopes"];
  const answers = [];
  for (const slot of slots)
    answers.push([slot, ...(await Promise.all(routes.map((route) => sszOf(node, `/eth/${route}/${slot}`))))]);
  return answers;
}

test("a node outlives 100 kills with a damaged file after each, and then serves every block as its peer does", async () => {
  const leader = await startLeader([
    "--fork",
    "fulu",
    "--fork-epoch",
    "gloas=20",
    "--slot-ms",
    "700",
    "--debug-level",
    "debug",
  ]);
  const [datadir, random] = [scratchFolder(), seeded(2026)];
  const flags = [...leader.joining, "--datadir", datadir, "--disable-quic", "--disable-discovery"];
  const [hit, found] = [new Set(), new Set()];
  const story = [];
  const faults = () =>
    leader.logs.filter(({ msg }) => /at fault|[bB]an|Dropping|another/.test(msg)).map((line) => JSON.stringify(line));
  onTestFailed(() =>
    console.error([...story.filter((line) => !line.includes("Behind")).slice(-30), ...faults()].join("\n")),
  );
  await reachesFinality(leader, 2);

  for (let round = 0; round < ROUNDS; round++) {
    const node = start(flags);
    node.child.stdout.on(
      "data",
      (lines) => /"level":"(warn|error)"|Resumed/.test(lines) && story.push(`${lines}`.trim()),
    );
    // It dies at one of four points: as its database is open, as it serves, after its first slot, or at the head.
    const stage = round === 0 ? 3 : random(4);
    await node.logged(round === 0 ? "Began a new database" : "Resumed from the database");
    if (stage > 0) await node.logged("Serving metrics");
    if (stage > 1) await until(() => node.logs.some(({ finalized }) => finalized !== undefined));
    if (stage > 2) await until(() => node.logs.some(({ msg }) => msg === "New block"));
    node.child.kill("SIGKILL");
    await node.exited;
    expect([round, node.errors(), node.logs.filter(({ level }) => level === "error")]).toEqual([round, "", []]);
    for (const { msg, kind } of node.logs) if (msg === "Found damage in the database") found.add(kind);

    const { path, status, kind } = largerFile(join(datadir, "chain"), random);
    const [position, bytes] = [random(status.size), readFileSync(path)];
    if (random(2) === 0) truncateSync(path, position);
    else writeFileSync(path, bytes.with(position, bytes[position] ^ (1 << random(8))));
    hit.add(kind);
    story.push(`Round ${round}, stage ${stage}: ${path} at byte ${position} of ${status.size}`);
  }
  expect([...hit]).toEqual(expect.arrayContaining(["db", "history", "states", "spares", "derived"]));
  expect([...found]).toEqual(expect.arrayContaining(["index", "block", "state", "spare", "derived"]));

  const node = await startNode(flags);
  await catchUp(node, leader);
  const isMended = async () =>
    (await metricOf(node, "cresset_scrub_passes_total")) > 0 &&
    (await metricOf(node, "cresset_damage_awaiting_peers")) === 0 &&
    (await metricOf(node, 'cresset_backfill_remaining_slots{kind="blocks"}')) === 0;
  await until(isMended);
  const slot = await slotOf(leader);
  await Promise.all([leader, node].map((each) => reachesFinality(each, Math.ceil(slot / 8))));
  const slots = Array.from({ length: slot }, (_, each) => each);
  expect(await answersOf(node, slots)).toEqual(await answersOf(leader, slots));
  expect(await node.stop("SIGTERM")).toBe(0);
  expect(await run(["db", "check", "--datadir", datadir])).toMatchObject({
    code: 0,
    stdout: "The database is whole.\n",
  });
}, 900_000);
