#!/usr/bin/env node
import { runCommandLine } from "./cli.ts";

process.exitCode = await runCommandLine(process.argv);
