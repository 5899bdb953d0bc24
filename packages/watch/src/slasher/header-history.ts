import { narrow, RecentMap, type Spec, type Value } from "@cresset/spec";
import type { EpochFiles } from "./epoch-files.ts";

export type SignedHeader = Value<"SignedBeaconBlockHeader">;

const EPOCHS_IN_MEMORY = 8;

function keyOf({ message }: SignedHeader): string {
  return `${message.slot} ${message.proposerIndex}`;
}

/** The first signed header of each slot and proposer. One caller at a time. */
export class HeaderHistory {
  private readonly loaded = new RecentMap<number, Map<string, SignedHeader>>(EPOCHS_IN_MEMORY);

  constructor(
    private readonly spec: Spec,
    private readonly files: EpochFiles,
  ) {}

  /** Gives the recorded header that it conflicts with. It is recorded itself only if it is known to be signed. */
  async add(header: SignedHeader, isSigned: boolean): Promise<SignedHeader | undefined> {
    const { SignedBeaconBlockHeader, BeaconBlockHeader } = this.spec.types.phase0;
    const epoch = this.spec.epochAt(narrow(header.message.slot));
    const headers = this.loaded.get(epoch) ?? (await this.load(epoch));
    this.loaded.set(epoch, headers);
    const known = headers.get(keyOf(header));
    if (known !== undefined) return BeaconBlockHeader.equals(known.message, header.message) ? undefined : known;
    if (!isSigned) return undefined;
    headers.set(keyOf(header), header);
    await this.files.append("headers", epoch, [SignedBeaconBlockHeader.serialize(header)]).catch((error) => {
      // The next read cuts off what was half written.
      this.loaded.delete(epoch);
      throw error;
    });
    return undefined;
  }

  private async load(epoch: number): Promise<Map<string, SignedHeader>> {
    const type = this.spec.types.phase0.SignedBeaconBlockHeader;
    const headers = (await this.files.read("headers", epoch)).map((record) => type.deserialize(new Uint8Array(record)));
    return new Map(headers.map((header) => [keyOf(header), header]));
  }
}
