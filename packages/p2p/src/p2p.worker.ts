// The network thread: libp2p, encryption and compression, away from the thread that decides.
import "./thread/with-resolvers.ts";
import { parentPort } from "node:worker_threads";
import { Bridge } from "./bridge.ts";
import { startHost } from "./thread/host.ts";
import type { MainCalls, NetworkCalls } from "./thread-calls.ts";

if (parentPort === null) throw new Error("this script runs only as a worker thread");

// The host's calls join the table once it has started.
const calls: Pick<NetworkCalls, "start"> = {
  async start(settings) {
    Object.assign(calls, await startHost(settings, bridge));
  },
};
const bridge: Bridge<NetworkCalls, MainCalls> = new Bridge(parentPort, calls as NetworkCalls);

// libp2p lets errors of single streams escape, when one closes at a bad moment. A peer must not end the thread so.
process.on("uncaughtException", (error) => bridge.notify("strayError", error.stack ?? String(error)));
