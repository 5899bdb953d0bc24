import { readdirSync, readFileSync } from "node:fs";
import { packageFile } from "@cresset/crypto";
import { importProblems } from "./import-rules.ts";

const read = (path: string): string => readFileSync(packageFile(path), "utf8");
const dependencies = Object.keys(JSON.parse(read("package.json")).dependencies);
const files = readdirSync(packageFile("packages"), { recursive: true, encoding: "utf8" })
  .map((path) => `packages/${path.replaceAll("\\", "/")}`)
  .filter((path) => /^packages\/[^/]+\/src\/.*\.ts$/.test(path));

const problems = files.flatMap((file) => importProblems(file, read(file), dependencies));
for (const problem of problems) console.error(problem);
console.log(`Checked the imports of ${files.length} files: ${problems.length} problems`);
process.exitCode = problems.length > 0 || files.length === 0 ? 1 : 0;
