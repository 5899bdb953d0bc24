import { BYTES_PER_BLOB, Kzg } from "@cresset/crypto";

const kzg = new Kzg({ threads: 1 });
const blob = new Uint8Array(BYTES_PER_BLOB).map((_, offset) => (offset % 32 === 0 ? 0 : offset % 251));
const calls = [kzg.computeCells(blob), kzg.computeCellsAndProofs(blob)];
await calls[0];
// The thread has been sent the second call, which takes far longer than this.
setTimeout(() => {
  console.log("exiting");
  process.exit(0);
}, 50);
