import {
  type ChainIdentity,
  type Signable,
  type Signer,
  type Signing,
  type SigningRequest,
  signingRootOf,
} from "./requests.ts";

export interface KeyHolder {
  readonly pubkey: Uint8Array;
}

/** Turns one slot's messages into requests to a signer. */
export class SlotSigner {
  constructor(
    private readonly signer: Signer,
    private readonly chain: ChainIdentity,
    private readonly slot: number,
    private readonly signal: AbortSignal,
  ) {}

  /** For messages about another slot. */
  at(slot: number): SlotSigner {
    return new SlotSigner(this.signer, this.chain, slot, this.signal);
  }

  /** Throws if the signer refuses. */
  async sign(holder: KeyHolder, signable: Signable): Promise<Uint8Array> {
    const result = await this.signEach([holder], () => signable)[0];
    if (result instanceof Error) throw result;
    return result;
  }

  /** Holders who are given the very same `Signable` share the work of hashing it. */
  signEach<Holder extends KeyHolder>(holders: readonly Holder[], signableOf: (holder: Holder) => Signable): Signing[] {
    const { slot, signal } = this;
    signal.throwIfAborted();
    const roots = new Map<Signable, Uint8Array>();
    const requests = holders.map((holder): SigningRequest => {
      const signable = signableOf(holder);
      const signingRoot = roots.get(signable) ?? signingRootOf(this.chain, slot, signable);
      roots.set(signable, signingRoot);
      return { ...signable, publicKey: holder.pubkey, slot, signingRoot };
    });
    return this.signer.sign(requests, signal);
  }
}
