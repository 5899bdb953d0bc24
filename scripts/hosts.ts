// Hosts that run Cresset, as network namespaces on bridges that lead nowhere else. It needs Linux, root and iproute2.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { packageFile } from "@cresset/crypto";

const CRESSET = fileURLToPath(packageFile("dist/cresset.js"));
const MAX_WAIT_MS = 240_000;
const KEPT_LINES = 40;

/** The fields that we read from a node's log. */
export interface LogEntry {
  readonly msg: string;
  readonly enr?: string;
  readonly epoch?: number;
  readonly finalized?: number;
  readonly peers?: number;
}

/** Hosts reach each other while they are on the same one. */
type Bridge = "mainland" | "island";

function ip(words: string): void {
  execFileSync("ip", words.split(" "));
}

export class Host {
  private readonly child: ChildProcess;
  private readonly lines: string[] = [];
  private onEntry: ((entry: LogEntry) => void) | undefined;

  constructor(
    readonly number: number,
    private readonly namespace: string,
    private readonly command: readonly string[],
  ) {
    const cresset = [process.execPath, CRESSET, ...command, "--log-format", "json"];
    const child = spawn("ip", ["netns", "exec", namespace, ...cresset], { stdio: ["ignore", "pipe", "inherit"] });
    createInterface(child.stdout).on("line", (line) => {
      if (this.lines.push(line) > KEPT_LINES) this.lines.shift();
      this.onEntry?.(JSON.parse(line));
    });
    this.child = child;
  }

  /** Nothing once it has ended. */
  get pid(): number | undefined {
    return this.child.exitCode === null && this.child.signalCode === null ? this.child.pid : undefined;
  }

  get lastLines(): string {
    return this.lines.map((line) => `host ${this.number}: ${line}`).join("\n");
  }

  /** The next entry of its log that `isAwaited`. */
  logged(isAwaited: (entry: LogEntry) => boolean): Promise<LogEntry> {
    return new Promise((resolve, reject) => {
      const fail = (): void => reject(new Error(`Host ${this.number} did not get there in time`));
      const timer = setTimeout(fail, MAX_WAIT_MS).unref();
      this.child.once("exit", () => reject(new Error(`Host ${this.number} ended too soon`)));
      this.onEntry = (entry) => {
        if (!isAwaited(entry)) return;
        clearTimeout(timer);
        resolve(entry);
      };
    });
  }

  /** The `data` of an answer from its Beacon API, which listens on the host's own loopback. */
  get<Data>(path: string): Data | undefined {
    const script = `fetch("http://127.0.0.1:5052${path}").then((answer) => answer.text()).then(console.log)`;
    const command = ["netns", "exec", this.namespace, process.execPath, "-e", script];
    return JSON.parse(execFileSync("ip", command, { encoding: "utf8" })).data;
  }

  async kill(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    if (this.child.kill(signal)) await once(this.child, "exit");
  }

  startedAgain(): Host {
    return new Host(this.number, this.namespace, this.command);
  }
}

export class Hosts {
  readonly all: Host[] = [];
  private readonly namespaces: string[] = [];
  private readonly hub: string;

  constructor() {
    if (process.platform !== "linux" || process.getuid?.() !== 0) throw new Error("This check needs Linux and root");
    this.hub = this.addNamespace("hub");
    for (const bridge of ["mainland", "island"]) ip(`-n ${this.hub} link add ${bridge} up type bridge`);
  }

  start(command: readonly string[]): Host {
    const number = this.all.length;
    const [namespace, address] = [this.addNamespace(String(number)), `10.77.${number}.1`];
    ip(`-n ${this.hub} link add port${number} type veth peer name eth0 netns ${namespace}`);
    ip(`-n ${this.hub} link set port${number} master mainland up`);
    ip(`-n ${namespace} address add ${address}/16 dev eth0`);
    ip(`-n ${namespace} link set eth0 up`);
    const host = new Host(number, namespace, [...command, "--listen-address", address]);
    this.all.push(host);
    return host;
  }

  async restart(number: number, signal: NodeJS.Signals): Promise<void> {
    await this.all[number].kill(signal);
    this.all[number] = this.all[number].startedAgain();
  }

  move(hosts: readonly Host[], bridge: Bridge): void {
    for (const { number } of hosts) ip(`-n ${this.hub} link set port${number} master ${bridge}`);
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map((host) => host.kill()));
    for (const namespace of this.namespaces) ip(`netns delete ${namespace}`);
  }

  private addNamespace(name: string): string {
    const namespace = `cresset-${process.pid}-${name}`;
    ip(`netns add ${namespace}`);
    this.namespaces.push(namespace);
    ip(`-n ${namespace} link set lo up`);
    return namespace;
  }
}
