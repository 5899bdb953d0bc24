import type { PeerId } from "@cresset/p2p";

/** A newcomer has no record, and would never earn one if the best peers were always asked. */
const TURN_FOR_IDLE_EVERY = 4;

/** Chooses whom to ask: at random, with a point of score doubling the chance, and now and then whoever waited longest. */
export class PeerChoice {
  private readonly lastChosen = new Map<PeerId, number>();
  private choices = 0;

  constructor(
    private readonly scoreOf: (peer: PeerId) => number,
    /** From 0 up to 1. */
    private readonly random: () => number,
  ) {}

  among<Candidate extends { readonly peer: PeerId }>(candidates: readonly Candidate[]): Candidate | undefined {
    if (candidates.length === 0) return undefined;
    const chosen = ++this.choices % TURN_FOR_IDLE_EVERY === 0 ? this.idlest(candidates) : this.byScore(candidates);
    this.lastChosen.set(chosen.peer, this.choices);
    return chosen;
  }

  forget(peer: PeerId): void {
    this.lastChosen.delete(peer);
  }

  private idlest<Candidate extends { readonly peer: PeerId }>(candidates: readonly Candidate[]): Candidate {
    const lastOf = ({ peer }: Candidate): number => this.lastChosen.get(peer) ?? 0;
    return candidates.reduce((idlest, each) => (lastOf(each) < lastOf(idlest) ? each : idlest));
  }

  private byScore<Candidate extends { readonly peer: PeerId }>(candidates: readonly Candidate[]): Candidate {
    const weights = candidates.map(({ peer }) => 2 ** this.scoreOf(peer));
    let rest = this.random() * weights.reduce((sum, weight) => sum + weight);
    for (const [index, weight] of weights.entries()) {
      rest -= weight;
      if (rest < 0) return candidates[index];
    }
    return candidates[0];
  }
}
