import { setImmediate as nextTurn } from "node:timers/promises";
import { ApiError, type BeaconHandlers, type IndexedFailure } from "@cresset/api";
import { toHex } from "@cresset/crypto";
import { SYNC_COMMITTEE_SUBNET_COUNT, type Verdict } from "@cresset/spec";
import type { BeaconApiParts } from "../parts.ts";
import { describeVerdict, refuseWhileSyncing } from "../refusals.ts";

/** A block's signatures wait behind no more than this many from one request. */
const MESSAGES_AT_ONCE = 64;

/** Clients send the same message to several nodes, so one that we already have is no failure. */
function isRepeat(verdict: Verdict<unknown>): boolean {
  return verdict.kind === "ignore" && verdict.rule.endsWith("_already_seen");
}

/** Judges each message alone: the good ones count, whatever comes with them. */
async function submitEach<Message>(
  messages: readonly Message[],
  submit: (message: Message) => Promise<Verdict<unknown>>,
): Promise<void> {
  const failures: IndexedFailure[] = [];
  for (let first = 0; first < messages.length; first += MESSAGES_AT_ONCE) {
    const verdicts = await Promise.all(messages.slice(first, first + MESSAGES_AT_ONCE).map((each) => submit(each)));
    for (const [offset, verdict] of verdicts.entries()) {
      if (verdict.kind === "accept" || isRepeat(verdict)) continue;
      failures.push({ index: first + offset, message: describeVerdict(verdict) });
    }
    // Messages that are refused without a signature check never leave this thread.
    await nextTurn();
  }
  if (failures.length > 0) throw new ApiError(400, `${failures.length} of ${messages.length} were refused`, failures);
}

export function voteHandlers(parts: BeaconApiParts) {
  const { chain, pools, producer } = parts;
  const { spec } = chain;
  return {
    async produceAttestationData({ slot, committeeIndex }) {
      refuseWhileSyncing(parts);
      return { data: await producer.attestationData(slot, committeeIndex) };
    },

    getAggregatedAttestationV2({ slot, attestationDataRoot, committeeIndex }) {
      const data = producer.aggregate(slot, toHex(attestationDataRoot), committeeIndex);
      if (data === undefined) throw new ApiError(404, `No such votes from committee ${committeeIndex} of slot ${slot}`);
      return { version: spec.forkAtSlot(slot), data };
    },

    produceSyncCommitteeContribution({ slot, beaconBlockRoot, subcommitteeIndex }) {
      if (subcommitteeIndex >= SYNC_COMMITTEE_SUBNET_COUNT) {
        throw new ApiError(400, `Invalid subcommittee_index: there are ${SYNC_COMMITTEE_SUBNET_COUNT} subcommittees`);
      }
      const data = producer.contribution(slot, toHex(beaconBlockRoot), subcommitteeIndex);
      if (data === undefined) {
        throw new ApiError(404, `No such messages from subcommittee ${subcommitteeIndex} in slot ${slot}`);
      }
      return { data };
    },

    async producePayloadAttestationData({ slot }) {
      refuseWhileSyncing(parts);
      const data = await producer.payloadAttestationData(slot);
      return data && { version: spec.forkAtSlot(slot), data };
    },

    submitPoolAttestationsV2: ({ body }) => submitEach(body, (vote) => pools.submitAttestation(vote)),
    publishAggregateAndProofsV2: ({ body }) => submitEach(body, (signed) => pools.submitAggregate(signed)),
    submitPoolSyncCommitteeSignatures: ({ body }) => submitEach(body, (message) => pools.submitSyncMessage(message)),
    publishContributionAndProofs: ({ body }) => submitEach(body, (signed) => pools.submitContribution(signed)),
    submitPayloadAttestationMessages: ({ body }) => submitEach(body, (vote) => pools.submitPayloadVote(vote)),
  } satisfies Partial<BeaconHandlers>;
}
