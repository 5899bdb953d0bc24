#!/usr/bin/env node
// This file imports nothing, so that it can say what is wrong when the rest cannot be loaded.

const ADVICE =
  "Cresset needs Node 20.12 or later. Install it again on this machine, with its optional dependencies, and not by copying it from another";

function explain(cause: unknown): void {
  const problem = `A library does not load: ${String(cause instanceof Error ? cause.message : cause).split("\n")[0]}`;
  const findings = [{ code: "library_missing", severity: "error", problem, advice: ADVICE }];
  const isForScript = process.argv[2] === "doctor" && process.argv.includes("--json");
  if (isForScript)
    console.log(JSON.stringify({ status: "error", checks: [{ name: "libraries", status: "error", findings }] }));
  else console.error(`error: ${problem}. ${ADVICE}`);
}

const commands: typeof import("./index.ts") | undefined = await import(
  new URL("commands.js", import.meta.url).href
).catch(explain);
process.exitCode = (await commands?.runCommandLine(process.argv)) ?? 1;
