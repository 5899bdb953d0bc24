import { interopSecretKey } from "@cresset/crypto";
import { EmbeddedEngine, executionGenesis } from "@cresset/execution";
import { blockRootOf, computeSigningRoot, domainAt, isForkFrom, localSpec, slotDeadlines, ssz } from "@cresset/spec";
import { localGenesis } from "@cresset/state-transition";
import { localSigner, ValidatorClient } from "@cresset/validator";
import { onTestFinished, vi } from "vitest";
import { logger, startNode } from "./test-node.ts";

const GENESIS_TIME = 1_800_000_000;
export const KEYS = Array.from({ length: 64 }, (_, index) => interopSecretKey(index));
export const FEE_RECIPIENT = new Uint8Array(20).fill(0xfe);

/** A node with the embedded engine, just before genesis. */
export async function startLocalNode(fork, forkEpochs = {}, values = {}, blobPool = undefined) {
  const spec = localSpec({ preset: "minimal", fork, forkEpochs, values: { SLOT_DURATION_MS: "2000", ...values } });
  const executionHeader = executionGenesis(spec, GENESIS_TIME).header;
  const state = localGenesis(spec, {
    genesisTime: GENESIS_TIME,
    pubkeys: KEYS.map((key) => key.publicKey),
    executionHeader,
  });
  const engine = new EmbeddedEngine(
    spec,
    {
      genesisTime: GENESIS_TIME,
      genesisValidatorsRoot: state.genesisValidatorsRoot,
    },
    blobPool,
  );
  const node = await startNode({ state, engine, now: GENESIS_TIME * 1000 - 1 });
  onTestFinished(() => node.close());
  return node;
}

/** Runs all validators. `runSlot` moves the clock on only when they have done what is due. */
export function attachValidators(node, api = node.api) {
  const { spec, chain, registry } = node;
  const outcomes = [];
  const client = ValidatorClient.start({
    api,
    slotClock: chain.clock,
    genesisValidatorsRoot: chain.genesisValidatorsRoot,
    signer: localSigner(KEYS),
    feeRecipient: FEE_RECIPIENT,
    logger,
    registry,
    onOutcome: (outcome) => outcomes.push(outcome),
  });
  onTestFinished(() => client.stop());

  async function runSlot(slot) {
    const fork = spec.forkAtSlot(slot);
    const deadlines = slotDeadlines(spec, fork);
    const from = (first, duty) => (isForkFrom(fork, first) ? [duty] : []);
    const steps = [
      [0, ["proposal", ...from("gloas", "reveal")]],
      [deadlines.attestation, ["attestation", ...from("altair", "sync_message")]],
      [
        deadlines.payloadAttestation,
        ["aggregate", ...from("altair", "contribution"), ...from("gloas", "payload_vote")],
      ],
    ];
    for (const [offset, duties] of steps) {
      node.goTo(slot, offset);
      const isDone = (duty) => outcomes.some((outcome) => outcome.slot === slot && outcome.duty === duty);
      await vi.waitUntil(() => duties.every(isDone), { timeout: 60_000, interval: 2 });
    }
  }
  return { outcomes, runSlot };
}

export function sign({ spec, chain }, validator, domain, slot, root) {
  const signingDomain = domainAt(spec, chain.genesisValidatorsRoot, domain, spec.epochAt(Number(slot)));
  return KEYS[Number(validator)].sign(computeSigningRoot(root, signingDomain));
}

export function signBlock(node, message) {
  const signature = sign(node, message.proposerIndex, "BEACON_PROPOSER", message.slot, blockRootOf(node.spec, message));
  return { signedBlock: { message, signature }, kzgProofs: [], blobs: [] };
}

/** Moves the clock to `slot` and has the node make its block. */
export async function produceBlock(node, slot, graffiti = 0) {
  const { api, spec } = node;
  node.goTo(slot);
  const epoch = spec.epochAt(slot);
  const { validatorIndex } = (await api.getProposerDutiesV2({ epoch })).data.find((duty) => duty.slot === slot);
  const randaoReveal = sign(node, validatorIndex, "RANDAO", slot, ssz.Uint64.hashTreeRoot(BigInt(epoch)));
  const request = { slot, randaoReveal, graffiti: new Uint8Array(32).fill(graffiti) };
  const isGloas = isForkFrom(spec.forkAtSlot(slot), "gloas");
  return (await (isGloas ? api.produceBlockV4({ ...request, includePayload: false }) : api.produceBlockV3(request)))
    .data.block;
}
