/** A state cannot be had: its block is not kept, it is too much work away, or too many others are being built. */
export class StateUnavailable extends Error {
  constructor(
    readonly reason: "unknown" | "too_far" | "busy",
    message: string,
  ) {
    super(message);
  }
}

/** A stored state has turned out damaged, or has been pruned. An earlier one may serve. */
export class StateLost extends StateUnavailable {
  constructor(slot: number) {
    super("unknown", `the state of slot ${slot} is no longer stored`);
  }
}

/** Each loss takes a state off the list, so the attempts come to an end. This bounds them all the same. */
const MAX_ATTEMPTS = 64;

export async function despiteLosses<Result>(attempt: () => Promise<Result>): Promise<Result> {
  for (let count = 1; ; count++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof StateLost) || count === MAX_ATTEMPTS) throw error;
    }
  }
}
