import { lookup } from "node:dns/promises";
import { type Cancel, type Clock, describeError } from "@cresset/spec";
import type { Logger } from "pino";

export type Resolver = (name: string) => Promise<string[]>;

const REFRESH_MS = 300_000;
const RETRY_MS = 15_000;

export const systemResolver: Resolver = async (name) =>
  (await lookup(name, { all: true })).map(({ address }) => address);

/** Follows the name that --enr-address gives, since a home's address changes. A failure keeps the last answer. */
export class HostName {
  addresses: readonly string[] = [];
  private cancel: Cancel | undefined;
  private isFailing = false;
  private isClosed = false;

  constructor(
    private readonly name: string,
    private readonly parts: {
      readonly resolve: Resolver;
      readonly isUsable: (host: string) => boolean;
      readonly onChange: () => void;
      readonly clock: Clock;
      readonly logger: Logger;
    },
  ) {}

  /** Never rejects: after a power cut, the node may be up before the name service is. */
  async refresh(): Promise<void> {
    const { resolve, isUsable, onChange, clock, logger } = this.parts;
    try {
      // Sorted, since a name service takes turns among several addresses.
      const addresses = (await resolve(this.name)).filter(isUsable).sort();
      if (addresses.length === 0) throw new RangeError("it has no usable address of a family that we listen on");
      this.addresses = addresses;
      this.isFailing = false;
    } catch (error) {
      const fields = { name: this.name, cause: describeError(error) };
      if (!this.isFailing) logger.warn(fields, "Cannot resolve --enr-address. Trying again until it works");
      this.isFailing = true;
    }
    if (this.isClosed) return;
    onChange();
    this.cancel = clock.at(clock.now() + (this.isFailing ? RETRY_MS : REFRESH_MS), () => void this.refresh());
  }

  close(): void {
    this.isClosed = true;
    this.cancel?.();
  }
}
