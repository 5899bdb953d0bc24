export type Duty = "attestation" | "proposal" | "sync_message" | "payload_vote";

/** What passes between the Beacon API and validator clients. */
export interface DutyTrafficMap {
  /** A client has named these validators, which need not exist. */
  attached: readonly number[];
  /** A client has asked for something to sign, in any slot that it likes. `answer` may reject. */
  asked: { readonly duty: Duty; readonly slot: number; readonly answer: Promise<unknown> };
  /** A client's verified message was sent to this many peers. */
  published: { readonly duty: Duty; readonly slot: number; readonly validator: number; readonly peers: number };
}
