import { readFileSync } from "node:fs";
import { packageFile } from "@cresset/crypto";
import type { ClientVersion } from "@cresset/execution";

export const VERSION: string = JSON.parse(readFileSync(packageFile("package.json"), "utf8")).version;

/** As peers and the Beacon API see it. */
export const AGENT = `Cresset/v${VERSION} (${process.platform} ${process.arch})`;

/** As execution clients see it. A package does not know the commit that it was made from. */
export const CLIENT_VERSION: ClientVersion = {
  code: "CR",
  name: "Cresset",
  version: `v${VERSION}`,
  commit: new Uint8Array(4),
};
