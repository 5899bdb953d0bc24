import { readFileSync } from "node:fs";
import { packageFile } from "@cresset/crypto";

export const VERSION: string = JSON.parse(readFileSync(packageFile("package.json"), "utf8")).version;

/** As peers and the Beacon API see it. */
export const AGENT = `Cresset/v${VERSION} (${process.platform} ${process.arch})`;
