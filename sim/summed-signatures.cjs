// Loaded before all else, since an ES module cannot change what another imports. See stand-in-crypto.ts.
const blst = require("@chainsafe/blst");

blst.aggregateSerializedSignatures = (signatures) => {
  const sum = Buffer.alloc(96, 0x80);
  const total = signatures.reduce((all, each) => all + Buffer.from(each).readBigUInt64LE(88), 0n);
  sum.writeBigUInt64LE(BigInt.asUintN(64, total), 88);
  return { toBytes: () => new Uint8Array(sum) };
};
