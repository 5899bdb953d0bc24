import { holdingExit } from "./kzg/exit-gate.ts";
import { type LoadedLibrary, loadLibrary } from "./kzg/library.ts";
import { type KzgRequest, runTask } from "./kzg/tasks.ts";
import { serveJobs } from "./worker-pool.ts";

let loaded: LoadedLibrary | undefined;

serveJobs((request: KzgRequest) =>
  holdingExit(request.exitGate, () => {
    loaded ??= loadLibrary(request.libraries);
    return runTask(loaded, request);
  }),
);
