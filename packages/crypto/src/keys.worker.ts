import { signWithSecret } from "./bls.ts";
import { deriveKey } from "./keys/kdf.ts";
import type { KeyTask } from "./keys/key-pools.ts";
import { serveJobs } from "./worker-pool.ts";

serveJobs((task: KeyTask): Uint8Array[] =>
  task.kind === "derive"
    ? [new Uint8Array(deriveKey(task.kdf, task.password))]
    : task.secrets.map((secret, at) => signWithSecret(secret, task.messages[at])),
);
