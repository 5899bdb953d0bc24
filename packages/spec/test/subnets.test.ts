import { builtInConfig, computeSubnetForAttestation, computeSubscribedSubnets, Spec } from "@cresset/spec";
import { expect, it } from "vitest";

// What the specification's Python gives for ids of one repeated byte.
it.each([
  ["mainnet", 0, 0, [49, 50]],
  ["mainnet", 255, 0, [57, 58]],
  ["mainnet", 255, 1, [55, 56]],
  ["mainnet", 90, 165, [43, 44]],
  ["mainnet", 90, 166, [32, 33]],
  ["mainnet", 195, 400_000, [15, 16]],
  ["minimal", 0, 0, [62, 63]],
  ["minimal", 90, 166, [49, 50]],
])("on %s, the node of byte %i stays on its subnets in epoch %i", (network, byte, epoch, subnets) => {
  expect(computeSubscribedSubnets(new Spec(builtInConfig(network)), new Uint8Array(32).fill(byte), epoch)).toEqual(
    subnets,
  );
});

it("spreads an epoch's committees over the subnets", () => {
  const spec = new Spec(builtInConfig("mainnet"));
  expect([computeSubnetForAttestation(spec, 64, 1001, 9), computeSubnetForAttestation(spec, 3, 63, 2)]).toEqual([
    9, 31,
  ]);
});
