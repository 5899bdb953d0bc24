import { parentPort } from "node:worker_threads";
import { doShuffle } from "./committees/shuffle-job.ts";

parentPort?.on("message", doShuffle);
