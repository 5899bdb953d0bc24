export { commandTree, runCommandLine } from "./cli.ts";
