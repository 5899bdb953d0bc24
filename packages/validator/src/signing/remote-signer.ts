import { ApiError, createSignerClient, type SignerClient } from "@cresset/api";
import { toHex } from "@cresset/crypto";
import { describeError, Throttle } from "@cresset/spec";
import { withTimeout } from "../abort.ts";
import { type ChainIdentity, canWait, type SigningRequest } from "./requests.ts";
import { web3signerBody } from "./web3signer-request.ts";

/** Requests at once: for duties, and for what can wait. */
const MAX_OPEN = { duties: 64, rest: 8 } as const;
const TIMEOUT_MS = 12_000;
const MEANINGS: Readonly<Record<number, string>> = {
  404: "it does not hold this key",
  412: "its own slashing protection refused",
};

/** A signer that speaks the Web3Signer API. */
export class RemoteSigner {
  /** For logs. The URL may hold a password. */
  readonly name: string;
  private readonly client: SignerClient;
  private readonly duties = new Throttle(MAX_OPEN.duties);
  private readonly rest = new Throttle(MAX_OPEN.rest);

  constructor(
    readonly url: string,
    private readonly chain: ChainIdentity,
  ) {
    this.name = new URL(url).origin;
    this.client = createSignerClient(url);
  }

  listKeys(signal: AbortSignal): Promise<readonly Uint8Array[]> {
    return withTimeout(TIMEOUT_MS, signal, (limited) => this.client.listKeys({}, limited));
  }

  async sign(request: SigningRequest, signal: AbortSignal): Promise<Uint8Array> {
    const ask = async (limited: AbortSignal): Promise<Uint8Array> => {
      const body = web3signerBody(this.chain, request);
      return (await this.client.sign({ identifier: request.publicKey, body }, limited)).signature;
    };
    try {
      return await (canWait(request) ? this.rest : this.duties).run(() => withTimeout(TIMEOUT_MS, signal, ask));
    } catch (error) {
      const reason = (error instanceof ApiError && MEANINGS[error.code]) || describeError(error);
      throw new Error(`The signer ${this.name} did not sign for ${toHex(request.publicKey)}: ${reason}`);
    }
  }
}

/** Throws without quoting the text, which may hold a password. */
export function signerUrl(text: string): string {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol)) {
    throw new RangeError("a signer's URL must begin with http:// or https://");
  }
  return text.trim();
}
