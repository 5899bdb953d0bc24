import { isLocalSpec, narrow } from "@cresset/spec";
import type { DashboardParts } from "./parts.ts";
import type { Problem } from "./status.ts";

/** Two is the rule, and three comes with each epoch's first slot. */
const MAX_EPOCHS_TO_FINALITY = 4;

/** Among thousands of validators a few votes are always lost. */
const TOLERATED_SHARE = 0.02;

function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

function error(code: Problem["code"], sentence: string, advice: string): Problem {
  return { code, severity: "error", sentence, advice };
}

function warning(code: Problem["code"], sentence: string, advice: string): Problem {
  return { code, severity: "warning", sentence, advice };
}

function* problemsOfMachine({ chain, disk, drift }: DashboardParts): Generator<Problem> {
  const { diskTrouble, engine } = chain;
  if (diskTrouble !== undefined) {
    const sentence = diskTrouble.isFull ? "The disk is full." : "The database cannot be written.";
    yield error("disk_full", sentence, "Make room, or see the log for the cause. The node goes on by itself.");
  } else if (disk()?.isLow) {
    yield warning("disk_low", "The disk is nearly full.", "Make room before the node has to stop.");
  }
  if (engine?.trouble !== undefined) {
    const isState = /^(down|syncing|slow|not answering|on another chain)$/.test(engine.trouble);
    const sentence = `The execution client ${isState ? "is" : "is in trouble:"} ${engine.trouble}.`;
    const report = engine.status === "offline" ? error : warning;
    yield report("engine", sentence, "Look at its log, and at this node's for the details.");
  }
  if (drift.complaint !== undefined) yield error("clock", `${drift.complaint}.`, "Check its time service.");
}

function* problemsOfChain({ chain, network, forkAlarm }: DashboardParts): Generator<Problem> {
  const { state, distance } = network.syncStatus();
  const hasPeers = network.peers().length > 0;
  if (forkAlarm.complaint !== undefined)
    yield error(
      "unknown_fork",
      `${forkAlarm.complaint}.`,
      "Upgrade Cresset, or give the new values with --network-config.",
    );
  // A network made by `cresset dev` is whole with one node.
  if (!hasPeers && (state !== "synced" || !isLocalSpec(chain.spec))) {
    yield error("no_peers", "The node has no peers.", "Check the firewall, the boot nodes and the clock.");
  }
  if (state === "syncing")
    yield warning(
      "syncing",
      `The node is syncing, ${counted(distance, "slot")} behind.`,
      "Validators have no duties from it until it has caught up.",
    );
  if (state === "stalled")
    yield error(
      "stalled",
      `The node is ${counted(distance, "slot")} behind, and no peer has newer blocks.`,
      "Check its peers and the clock.",
    );
  if (chain.head.optimistic)
    yield warning(
      "optimistic",
      "The execution client has not verified the head.",
      "Validators have no duties until it has. It is probably syncing.",
    );
  const delay = chain.clock.currentEpoch - narrow(chain.head.state.finalizedCheckpoint.epoch);
  if (state === "synced" && delay > MAX_EPOCHS_TO_FINALITY) {
    yield warning(
      "no_finality",
      `The chain has not finalized for ${counted(delay, "epoch")}.`,
      "Compare its head with another node's, and keep your validators running.",
    );
  }
}

function* problemsOfValidators({ monitor, chain }: DashboardParts): Generator<Problem> {
  if (monitor === undefined) return;
  const { slashed, active } = monitor.report.census();
  if (slashed > 0)
    yield error(
      "slashed",
      `${counted(slashed, "watched validator")} ${slashed === 1 ? "has" : "have"} been slashed.`,
      "Stop every client that holds their keys, and find out why.",
    );
  const since = chain.clock.currentSlot - chain.spec.startSlot(3);
  const missed = monitor.report.lapses.filter(
    ({ duty, result, slot }) =>
      result === "missed" && slot >= since && duty !== "sync_message" && duty !== "payload_vote",
  );
  const count = missed.reduce((total, lapse) => total + lapse.count, 0);
  const { overdueVotes } = monitor;
  if (overdueVotes > TOLERATED_SHARE * active)
    yield warning(
      "duties",
      `${counted(overdueVotes, "vote")} of your validators ${overdueVotes === 1 ? "is" : "are"} overdue.`,
      "Check that the validator client is running.",
    );
  else if (count > TOLERATED_SHARE * active || missed.some(({ duty }) => duty !== "attestation"))
    yield warning(
      "duties",
      `Your validators have missed ${count} ${count === 1 ? "duty" : "duties"} lately.`,
      "The causes are under Validators.",
    );
}

export function problemsOf(parts: DashboardParts): Problem[] {
  const problems = [...problemsOfMachine(parts), ...problemsOfChain(parts), ...problemsOfValidators(parts)];
  return problems.sort((left, right) => Number(right.severity === "error") - Number(left.severity === "error"));
}

export function healthOf({ chain, network }: DashboardParts, problems: readonly Problem[]): string {
  const wait = Math.ceil(-chain.clock.elapsedIn(0) / 1000);
  if (problems.length > 0) return problems[0].sentence;
  if (wait > 0) return `All is well: the chain begins in ${counted(wait, "second")}.`;
  const finality = chain.finalized.epoch > 0 ? "the chain is finalizing" : "the chain is young";
  return `All is well: the node is synced with ${counted(network.peers().length, "peer")}, and ${finality}.`;
}
