// The discovery thread: verifying one record takes milliseconds, and an answer holds sixteen.
import { parentPort } from "node:worker_threads";
import { Bridge } from "./bridge.ts";
import type { OwnerCalls, ThreadCalls } from "./discovery/calls.ts";
import { Service } from "./discovery/thread/service.ts";
import { UdpTransport } from "./discovery/thread/udp-transport.ts";

if (parentPort === null) throw new Error("this script runs only as a worker thread");

const transport = new UdpTransport();
let service: Service;
const bridge: Bridge<ThreadCalls, OwnerCalls> = new Bridge<ThreadCalls, OwnerCalls>(parentPort, {
  listen: (endpoint) => transport.listen(endpoint),
  start(settings) {
    service = new Service(settings, transport, {
      found: (candidate) => bridge.notify("found", candidate),
      observed: (address) => bridge.notify("observed", address),
      report: (activity) => bridge.notify("report", activity),
    });
    return service.start();
  },
  setRecord: (record) => service.setRecord(record),
  seek: ({ wants, digests }) => service.seek(wants, digests),
});

// Whatever a packet provokes, it must not end the thread.
process.on("uncaughtException", (error) => bridge.notify("strayError", error.stack ?? String(error)));
