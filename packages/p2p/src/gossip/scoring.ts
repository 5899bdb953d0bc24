// Gossipsub's score parameters. Counters decay once a slot, and each weight follows from what its counter should be
// worth when it has settled. Only invalid messages and abuse of the protocol can take a peer to a threshold.
import {
  type Spec,
  SYNC_COMMITTEE_SUBNET_COUNT,
  syncSubcommitteeSize,
  TARGET_AGGREGATORS_PER_COMMITTEE,
  TARGET_AGGREGATORS_PER_SYNC_SUBCOMMITTEE,
} from "@cresset/spec";
import type { PeerScoreParams, TopicScoreParams } from "@libp2p/gossipsub/score";
import type { TopicName } from "./topics.ts";

/** Below these a peer gets no announcements, then none of our own messages, and then is not heard at all. */
export const GOSSIP_THRESHOLDS = { gossip: -4000, publish: -8000, graylist: -16_000 } as const;
export const MESH_SIZE = 8;

/** What a topic of weight 1 can give: for a long time in our mesh, and for being first with messages. */
const MESH_TIME_POINTS = 10;
const FIRST_DELIVERY_POINTS = 40;
const MAX_SCORE = 100;
/** This many invalid messages on a topic reach the graylist. */
const INVALID_MESSAGES = 20;
/** Broken promises and early grafts: so many are free, and so many in each epoch reach the first threshold. */
const FREE_LAPSES = 6;
const LAPSES_PER_EPOCH = 10;
/** A mesh peer must deliver this share of a topic's messages in time, if the topic carries so many in a slot. */
const DELIVERY_SHARE = 1 / 50;
const BUSY_PER_SLOT = 256;
const DELIVERY_WINDOW_MS = 2000;
/** A counter counts as forgotten at this share of its value. */
const FORGOTTEN = 0.01;

/** The library refuses to decay more often than once a second. */
function decayIntervalMs({ config }: Spec): number {
  return Math.max(1000, config.SLOT_DURATION_MS);
}

function epochMs({ config, preset }: Spec): number {
  return config.SLOT_DURATION_MS * preset.SLOTS_PER_EPOCH;
}

/** A counter that forgets within `epochs`, and the value at which it settles when `perSlot` are added. */
function counter(spec: Spec, epochs: number): { decay: number; settlesAt(perSlot: number): number } {
  const decay = FORGOTTEN ** (decayIntervalMs(spec) / (epochs * epochMs(spec)));
  const slotsPerDecay = decayIntervalMs(spec) / spec.config.SLOT_DURATION_MS;
  return { decay, settlesAt: (perSlot) => (perSlot * slotsPerDecay) / (1 - decay) };
}

export function peerScoring(spec: Spec): Partial<PeerScoreParams> {
  const lapses = counter(spec, 10);
  const excess = lapses.settlesAt(LAPSES_PER_EPOCH / spec.preset.SLOTS_PER_EPOCH) - FREE_LAPSES;
  return {
    decayInterval: decayIntervalMs(spec),
    decayToZero: FORGOTTEN,
    topicScoreCap: MAX_SCORE,
    behaviourPenaltyDecay: lapses.decay,
    behaviourPenaltyThreshold: FREE_LAPSES,
    behaviourPenaltyWeight: GOSSIP_THRESHOLDS.gossip / excess ** 2,
    // The peer manager caps the peers of one address, and remembers former peers.
    IPColocationFactorWeight: 0,
    retainScore: 0,
  };
}

/** A topic's share of the score, and its messages in a slot (on one subnet) when every validator takes part. */
export function expectedTraffic(spec: Spec, name: TopicName, validators: number): { weight: number; perSlot: number } {
  const { preset, config } = spec;
  const voters = validators / preset.SLOTS_PER_EPOCH;
  const committees = Math.max(
    1,
    Math.min(preset.MAX_COMMITTEES_PER_SLOT, Math.floor(voters / preset.TARGET_COMMITTEE_SIZE)),
  );
  const aggregators = (members: number, wanted: number): number => members / Math.max(1, Math.floor(members / wanted));
  const syncMembers = Math.min(validators, syncSubcommitteeSize(spec));
  switch (name) {
    case "beacon_block":
    case "execution_payload":
      return { weight: 0.5, perSlot: 1 };
    case "blob_sidecar":
      return { weight: 0.5 / config.BLOB_SIDECAR_SUBNET_COUNT_ELECTRA, perSlot: 1 };
    case "data_column_sidecar":
      return { weight: 1 / config.DATA_COLUMN_SIDECAR_SUBNET_COUNT, perSlot: 1 };
    case "beacon_aggregate_and_proof":
      return { weight: 0.5, perSlot: committees * aggregators(voters / committees, TARGET_AGGREGATORS_PER_COMMITTEE) };
    case "beacon_attestation":
      return { weight: 1 / config.ATTESTATION_SUBNET_COUNT, perSlot: voters / config.ATTESTATION_SUBNET_COUNT };
    case "sync_committee":
      return { weight: 0.2 / SYNC_COMMITTEE_SUBNET_COUNT, perSlot: syncMembers };
    case "sync_committee_contribution_and_proof": {
      const perSubnet = aggregators(syncMembers, TARGET_AGGREGATORS_PER_SYNC_SUBCOMMITTEE);
      return { weight: 0.2, perSlot: SYNC_COMMITTEE_SUBNET_COUNT * perSubnet };
    }
    case "payload_attestation_message":
      return { weight: 0.2, perSlot: Math.min(voters, preset.PTC_SIZE) };
    case "execution_payload_bid":
    case "proposer_preferences":
      return { weight: 0.05, perSlot: 1 };
    case "light_client_finality_update":
    case "light_client_optimistic_update":
    case "voluntary_exit":
    case "proposer_slashing":
    case "attester_slashing":
    case "bls_to_execution_change":
      return { weight: 0.05, perSlot: 0 };
  }
}

/**
 * `acceptedPerSlot` is what the topic really carried in the last epoch. Silence costs a peer nothing unless both that
 * and the validator count say that the topic is busy, and even then no more than the topic could have earned it.
 */
export function topicScoring(
  spec: Spec,
  name: TopicName,
  validators: number,
  acceptedPerSlot: number,
): TopicScoreParams {
  const { weight, perSlot } = expectedTraffic(spec, name, validators);
  const firsts = counter(spec, 10);
  // Full marks for twice a fair share of the mesh.
  const firstsCap = Math.max(1, firsts.settlesAt((2 * perSlot) / MESH_SIZE));
  const deliveries = counter(spec, 4);
  const carried = Math.min(perSlot, acceptedPerSlot);
  const owed = carried < BUSY_PER_SLOT ? 0 : deliveries.settlesAt(carried * DELIVERY_SHARE);
  const silenceWeight = owed === 0 ? 0 : -(MESH_TIME_POINTS + FIRST_DELIVERY_POINTS) / owed ** 2;
  const meshTimeCap = 10 * spec.preset.SLOTS_PER_EPOCH;
  return {
    topicWeight: weight,
    timeInMeshQuantum: spec.config.SLOT_DURATION_MS,
    timeInMeshCap: meshTimeCap,
    timeInMeshWeight: MESH_TIME_POINTS / meshTimeCap,
    firstMessageDeliveriesDecay: firsts.decay,
    firstMessageDeliveriesCap: firstsCap,
    firstMessageDeliveriesWeight: FIRST_DELIVERY_POINTS / firstsCap,
    meshMessageDeliveriesDecay: deliveries.decay,
    meshMessageDeliveriesCap: Math.max(1, deliveries.settlesAt(perSlot)),
    meshMessageDeliveriesThreshold: owed,
    meshMessageDeliveriesWeight: silenceWeight,
    meshMessageDeliveriesWindow: DELIVERY_WINDOW_MS,
    meshMessageDeliveriesActivation: Math.max(1000, 2 * epochMs(spec)),
    meshFailurePenaltyDecay: deliveries.decay,
    meshFailurePenaltyWeight: silenceWeight,
    invalidMessageDeliveriesDecay: counter(spec, 50).decay,
    invalidMessageDeliveriesWeight: GOSSIP_THRESHOLDS.graylist / INVALID_MESSAGES ** 2 / weight,
  };
}
