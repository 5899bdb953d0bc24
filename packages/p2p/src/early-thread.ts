import { Worker } from "node:worker_threads";
import { packageFile } from "@cresset/crypto";

export function newNetworkThread(): Worker {
  return new Worker(packageFile("dist/p2p.worker.js"));
}

/** The network thread takes a second to load libp2p, which it can spend while the chain opens. It opens no socket. */
export class EarlyThread {
  private thread: Worker | undefined = newNetworkThread();

  constructor() {
    // Whoever takes it then gets a new one, and hears of its failure.
    const forget = (): void => {
      this.thread = undefined;
    };
    this.thread?.once("error", forget).once("exit", forget);
  }

  take(): Worker {
    const thread = this.thread ?? newNetworkThread();
    this.thread = undefined;
    return thread;
  }

  /** Ends the thread unless it was taken. */
  async close(): Promise<void> {
    await this.thread?.terminate();
  }
}
