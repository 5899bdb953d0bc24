import type { Hex } from "@cresset/crypto";
import type { Disk } from "../store/disk.ts";
import type { Layout } from "../store/layout.ts";

export interface KeystoreImport {
  readonly text: string;
  readonly password: string;
}

/** The password goes first, so that a crash never leaves a keystore that cannot be opened. */
export async function storeKeystore(
  disk: Disk,
  layout: Layout,
  name: Hex,
  { text, password }: KeystoreImport,
): Promise<void> {
  // It is read back as text, and control characters never count in it.
  await disk.replace(layout.passwordOf(name), password.replace(/\p{Cc}/gu, ""));
  await disk.replace(layout.keystoreOf(name), text);
}
