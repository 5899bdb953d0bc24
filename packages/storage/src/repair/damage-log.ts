import type { Hex } from "@cresset/crypto";
import { type Cancel, SerialQueue } from "@cresset/spec";
import { DerivedFiles } from "../derived-files.ts";
import { type Disk, PARTIAL_SUFFIX } from "../disk/disk.ts";
import { DamagedDataError } from "../errors.ts";
import type { SlotAndRoot } from "../keys.ts";
import { FOLDERS } from "../layout.ts";

/** Something that only peers can give back. */
export interface Loss extends SlotAndRoot {
  readonly kind: "block" | "payload" | "sidecar";
  /** Of a sidecar. */
  readonly index?: number;
}

export interface Finding {
  readonly kind: Loss["kind"] | "state" | "spare" | "derived" | "index" | "manifest";
  readonly error: DamagedDataError;
  /** Of a state. */
  readonly state?: SlotAndRoot;
}

const LOSSES_FILE = "losses";
/** About 10 MB. The scrub finds any others again once these are mended. */
const MAX_LOSSES = 65_536;
const MAX_FINDINGS_BEFORE_LISTENER = 64;
const MAX_SET_ASIDE = { files: 64, bytes: 1024 * 1024 * 1024 };

function keyOf({ kind, root, index }: Omit<Loss, "slot">): string {
  return `${kind} ${root} ${index ?? ""}`;
}

/** Hears of all damage, sets it aside, and lists what has to be fetched again. */
export class DamageLog {
  readonly derived: DerivedFiles;
  private readonly losses = new Map<string, Loss>();
  private readonly listeners = new Set<(finding: Finding) => void>();
  private readonly early: Finding[] = [];
  private readonly turns = new SerialQueue();
  private isChanged = false;

  /** Unless it `mends`, damage is reported and left where it is. */
  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    readonly mends: boolean,
  ) {
    this.derived = new DerivedFiles(disk, async (path) => {
      if (mends) await disk.remove(path);
      if (path.endsWith(PARTIAL_SUFFIX)) return;
      const error = new DamagedDataError(folder, `the file ${path}`, "wrong checksum", "It is made again");
      this.report({ kind: "derived", error });
    });
  }

  get lossCount(): number {
    return this.losses.size;
  }

  /** The first listener also hears of what was found while the store opened. */
  onFinding(listener: (finding: Finding) => void): Cancel {
    this.listeners.add(listener);
    for (const finding of this.early.splice(0)) listener(finding);
    return () => this.listeners.delete(listener);
  }

  report(finding: Finding): void {
    if (this.listeners.size === 0 && this.early.length < MAX_FINDINGS_BEFORE_LISTENER) this.early.push(finding);
    for (const listener of this.listeners) listener(finding);
  }

  /** Newest first. */
  listLosses(): Loss[] {
    return [...this.losses.values()].sort((left, right) => right.slot - left.slot);
  }

  isLost(loss: Omit<Loss, "slot">): boolean {
    return this.losses.has(keyOf(loss));
  }

  /** Gives the error for whoever asked. `remains` is what was read in its place. */
  async noteLoss(loss: Loss, file: string, remains: Uint8Array | undefined): Promise<DamagedDataError> {
    const part = { block: "block", payload: "the payload of block", sidecar: `sidecar ${loss.index} of block` };
    const subject = `${part[loss.kind]} ${loss.root} (slot ${loss.slot}) in the file ${file}`;
    const problem = remains?.length ? "wrong checksum" : "it is missing";
    const error = new DamagedDataError(this.folder, subject, problem, "A running node fetches it again from peers");
    if (this.isLost(loss) || (this.mends && this.losses.size >= MAX_LOSSES)) return error;
    if (this.mends) this.losses.set(keyOf(loss), loss);
    this.isChanged = true;
    this.report({ kind: loss.kind, error });
    if (remains?.length) await this.setAside(`${loss.kind}-${loss.slot}`, (path) => this.disk.append(path, remains));
    return error;
  }

  forget(loss: Omit<Loss, "slot">): void {
    if (this.losses.delete(keyOf(loss))) this.isChanged = true;
  }

  /** Keeps the newest few, for whoever wants to know what the disk did. It is no fault if there is no room. */
  async setAside(name: string, put: (path: string) => Promise<unknown>): Promise<void> {
    if (!this.mends) return;
    const { disk } = this;
    const steps = async (): Promise<void> => {
      const names = (await disk.list(FOLDERS.damaged)).filter((each) => /^\d/.test(each)).reverse();
      const number = Number.parseInt(names.at(0) ?? "0", 10) + 1;
      await put(`${FOLDERS.damaged}/${String(number).padStart(8, "0")}-${name}`);
      let bytes = 0;
      for (const [position, older] of names.entries()) {
        const path = `${FOLDERS.damaged}/${older}`;
        bytes += (await disk.size(path)) ?? 0;
        if (position + 1 >= MAX_SET_ASIDE.files || bytes > MAX_SET_ASIDE.bytes) await disk.remove(path);
      }
    };
    await this.turns.run(steps).catch(() => undefined);
  }

  async load(): Promise<void> {
    const losses = (await this.derived.readJson<Loss[]>(LOSSES_FILE)) ?? [];
    for (const loss of this.mends ? losses : []) this.losses.set(keyOf(loss), loss);
  }

  /** So that the next start need not find them again. */
  async save(): Promise<void> {
    await this.turns.idle();
    if (!this.isChanged || !this.mends) return;
    this.isChanged = false;
    await this.derived.writeJson(LOSSES_FILE, this.listLosses());
  }

  /** Of one block, when it leaves the store. */
  forgetBlock(root: Hex): void {
    for (const kind of ["block", "payload"] as const) this.forget({ kind, root });
  }
}
