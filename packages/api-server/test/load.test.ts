import { request } from "node:http";
import { LIMITS } from "@cresset/api";
import { expect, it, onTestFinished, vi } from "vitest";
import { startLocalNode } from "./local-network.ts";

const VALIDATORS = "/eth/v1/beacon/states/head/validators";
const JSON_BODY = { method: "POST", headers: { "content-type": "application/json" } };

/** A request whose body begins and never ends. */
function leaveOpen(url, bytes) {
  const open = request(url, { ...JSON_BODY, agent: false }, (answer) => answer.resume());
  open.on("error", () => undefined).write(Buffer.alloc(bytes, " "));
  onTestFinished(() => void open.destroy());
  return open;
}

it.each([
  ["requests", LIMITS.otherRequests, 1],
  ["bytes", LIMITS.openBodyBytes.other / 2 ** 23, 2 ** 23],
])("readers who take up all %s get 429, while duties are served", async (_, count, bytes) => {
  const { url, api, goTo } = await startLocalNode("fulu");
  goTo(1);
  const statusOfReader = async () => (await fetch(url + VALIDATORS, { ...JSON_BODY, body: "{}" })).status;
  const open = [];
  await vi.waitUntil(
    async () => {
      // A probe may take the place of one of these, so more follow until there is no room.
      open.push(...Array.from({ length: open.length === 0 ? count : 1 }, () => leaveOpen(url + VALIDATORS, bytes)));
      return (await statusOfReader()) === 429;
    },
    { timeout: 60_000, interval: 100 },
  );
  expect((await api.getAttesterDuties({ epoch: 0, body: [1] })).data).toHaveLength(1);
  for (const each of open) each.destroy();
  await vi.waitUntil(async () => (await statusOfReader()) === 200, { timeout: 60_000 });
});
