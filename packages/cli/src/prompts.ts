// Questions go to standard error, so that standard output holds only results.
import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { UsageError } from "./flags/flag.ts";

export function canAsk(): boolean {
  return process.stdin.isTTY === true;
}

/** Reads one line, from a terminal or a pipe. A secret is not shown as it is typed. */
export function ask(question: string, kind: "plain" | "secret" = "plain"): Promise<string> {
  const isHidden = kind === "secret";
  const output = isHidden ? new Writable({ write: (_chunk, _encoding, done) => done() }) : process.stderr;
  const lines = createInterface({ input: process.stdin, output, terminal: canAsk(), historySize: 0 });
  if (isHidden) process.stderr.write(question);
  return new Promise<string>((resolve, reject) => {
    lines.once("SIGINT", () => lines.close());
    lines.once("close", () => reject(new UsageError("No answer was given, so nothing was done")));
    lines.question(question, resolve);
  }).finally(() => {
    lines.close();
    if (isHidden || !canAsk()) process.stderr.write("\n");
  });
}

export function keystorePasswordPrompt(): (() => Promise<string>) | undefined {
  return canAsk() ? () => ask("Password of the keystores: ", "secret") : undefined;
}
