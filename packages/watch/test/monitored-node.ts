// A node with a monitor, and a second one that stands for the rest of the network and makes the blocks.
import { toHex } from "@cresset/crypto";
import { shufflingAt } from "@cresset/state-transition";
import { ClockDrift, Journal, ValidatorMonitor } from "@cresset/watch";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import {
  FEE_RECIPIENT,
  KEYS,
  produceBlock,
  sign,
  signBlock,
  startLocalNode,
} from "../../api-server/test/local-network.ts";

/** A slot takes 2000 ms. Votes are due at 666, and aggregates at 1333. */
export const DUTY_SLOT = 3;
export const VOTES_DUE = 667;

export function watch(node, choice = { auto: true }) {
  const logs = [];
  const logger = pino({}, { write: (line) => logs.push(JSON.parse(line)) });
  const isSyncing = () => node.sync.state === "syncing";
  const drift = new ClockDrift(node.chain.clock, logger, node.registry);
  const journal = new Journal(node.chain, { isSyncing, clockErrorMs: () => drift.errorMs });
  const monitor = new ValidatorMonitor({ ...node, journal, choice, isSyncing, logger });
  onTestFinished(() => monitor.close());
  return { logs, drift, journal, monitor };
}

export class Scene {
  static async start({ isAttached = true, fork = "fulu" } = {}) {
    const scene = new Scene();
    [scene.ours, scene.others] = [await startLocalNode(fork), await startLocalNode(fork)];
    const { chain, api } = scene.ours;
    scene.voter = shufflingAt(chain.head.state, 0).committee(DUTY_SLOT, 0)[0];
    scene.proposer = (await api.getProposerDutiesV2({ epoch: 0 })).data[DUTY_SLOT].validatorIndex;
    const watched = [scene.voter, scene.proposer];
    Object.assign(
      scene,
      watch(
        scene.ours,
        isAttached ? { auto: true } : { pubkeys: watched.map((index) => toHex(KEYS[index].publicKey)) },
      ),
    );
    if (isAttached)
      await api.prepareBeaconProposer({
        body: watched.map((validatorIndex) => ({ validatorIndex, feeRecipient: FEE_RECIPIENT })),
      });
    await scene.run(1, DUTY_SLOT - 1);
    return scene;
  }

  async at(slot, ms) {
    for (const node of [this.ours, this.others]) node.goTo(slot, ms);
    await Promise.all([this.ours.chain.idle(), this.others.chain.idle()]);
    await this.monitor.idle();
  }

  /** Made and imported by `node`, at the start of the slot. */
  async block(slot, node = this.others) {
    await this.at(slot, 0);
    const body = signBlock(node, await produceBlock(node, slot));
    await node.api.publishBlockV2({ body, version: node.spec.forkAtSlot(slot) });
    return body.signedBlock;
  }

  async deliver(block, node = this.ours) {
    await node.chain.importBlock(block, "gossip");
  }

  async endSlot(slot) {
    await this.at(slot, 1900);
  }

  async run(first, last) {
    for (let slot = first; slot <= last; slot++) {
      await this.deliver(await this.block(slot));
      await this.endSlot(slot);
    }
  }

  async signedVote() {
    const { ours, voter } = this;
    const { data } = await ours.api.produceAttestationData({ slot: DUTY_SLOT, committeeIndex: 0 });
    const signature = sign(
      ours,
      voter,
      "BEACON_ATTESTER",
      DUTY_SLOT,
      ours.spec.types.phase0.AttestationData.hashTreeRoot(data),
    );
    return { committeeIndex: 0n, attesterIndex: BigInt(voter), data, signature };
  }

  /** Asks our node, signs, and publishes through it. */
  async vote(vote = undefined) {
    const signed = vote ?? (await this.signedVote());
    await this.ours.api.submitPoolAttestationsV2({ body: [signed], version: this.ours.spec.forkAtSlot(DUTY_SLOT) });
    return signed;
  }

  /** Lets the vote reach those who make blocks. */
  async relay(vote) {
    await this.others.pools.submitAttestation(vote);
  }

  /** Runs on until the duty has a result. */
  async resultOf(duty, from = DUTY_SLOT + 1) {
    const validator = duty === "attestation" ? this.voter : this.proposer;
    const find = () =>
      this.monitor.report.resultsOf(validator).find((each) => each.duty === duty && each.slot === DUTY_SLOT);
    for (let slot = from; slot < 24 && !find(); slot++) {
      if (slot < DUTY_SLOT + 5) await this.run(slot, slot);
      else await this.endSlot(slot);
    }
    return [find()?.result, find()?.cause].join(" ").trim();
  }
}
