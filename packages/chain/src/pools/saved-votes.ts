// Pooled votes are written at a clean stop, so that a proposal just after a restart is as full as any other. They were
// verified before, and the file has a checksum. After a crash they are gone, and peers' blocks have them within a slot.
import type { Type } from "@chainsafe/ssz";
import { toHex } from "@cresset/crypto";
import { narrow, type Spec, ssz, type Value } from "@cresset/spec";
import { shufflingAt } from "@cresset/state-transition";
import type { ChainStore } from "@cresset/storage";
import type { Chain } from "../chain.ts";
import { StateUnavailable } from "../states/state-errors.ts";
import type { Pools } from "./pools.ts";

const FILE_NAME = "votes";

interface Saved {
  /** Each of one committee, in the format of Gloas whatever its fork. */
  attestations: Value<"Attestation">[];
  contributions: Value<"SyncCommitteeContribution">[];
  payloadVotes: Value<"PayloadAttestation">[];
}

function typeOf({ types: { gloas } }: Spec): Type<Saved> {
  return ssz.container("Votes", {
    attestations: ssz.progressiveList(gloas.Attestation),
    contributions: ssz.progressiveList(gloas.SyncCommitteeContribution),
    payloadVotes: ssz.progressiveList(gloas.PayloadAttestation),
  });
}

export function saveVotes(
  { spec }: Chain,
  { attestations, sync, payloadVotes }: Pools,
  store: ChainStore,
): Promise<void> {
  const saved = {
    attestations: attestations.votes().map((vote) => attestations.aggregateOf(vote, "gloas")),
    contributions: sync.contributions(),
    payloadVotes: payloadVotes.heldSlots.flatMap((slot) => payloadVotes.aggregates(slot)),
  };
  return store.derived.write(FILE_NAME, typeOf(spec).serialize(saved));
}

async function restoreAttestation(chain: Chain, pools: Pools, attestation: Value<"Attestation">): Promise<void> {
  const { data, aggregationBits, signature } = attestation;
  const [block, epoch] = [chain.forkChoice.get(toHex(data.beaconBlockRoot)), narrow(data.target.epoch)];
  if (block === undefined || epoch < chain.clock.currentEpoch - 1 || !("committeeBits" in attestation)) return;
  const committeeIndex = attestation.committeeBits.getTrueBitIndexes()[0];
  const committee = shufflingAt(await chain.committeeState(block, epoch), epoch).committee(
    narrow(data.slot),
    committeeIndex,
  );
  const dataRoot = toHex(chain.spec.types.phase0.AttestationData.hashTreeRoot(data));
  pools.attestations
    .signaturesOf({ data, dataRoot, committeeIndex, committee })
    ?.addAggregate(aggregationBits, signature);
}

export async function restoreVotes(chain: Chain, pools: Pools, store: ChainStore): Promise<void> {
  const bytes = await store.derived.read(FILE_NAME);
  if (bytes === undefined) return;
  const { attestations, contributions, payloadVotes } = typeOf(chain.spec).deserialize(bytes);
  const isCurrent = (slot: bigint): boolean => narrow(slot) >= chain.clock.currentSlot - 1;
  for (const { slot, beaconBlockRoot, subcommitteeIndex, aggregationBits, signature } of contributions) {
    if (!isCurrent(slot)) continue;
    pools.sync
      .signaturesOf(narrow(slot), toHex(beaconBlockRoot), narrow(subcommitteeIndex))
      .addAggregate(aggregationBits, signature);
  }
  for (const { data, aggregationBits, signature } of payloadVotes) {
    if (isCurrent(data.slot)) pools.payloadVotes.signaturesOf(data).addAggregate(aggregationBits, signature);
  }
  for (const attestation of attestations) {
    await restoreAttestation(chain, pools, attestation).catch((error) => {
      if (!(error instanceof StateUnavailable)) throw error;
    });
  }
}
