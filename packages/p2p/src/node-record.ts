import { isIPv6 } from "node:net";
import { SignableENR } from "@chainsafe/enr";
import { concatBytes, fromHex, uint64Bytes } from "@cresset/crypto";
import { FAR_FUTURE_EPOCH, type SlotClock, widen } from "@cresset/spec";
import type { PrivateKey } from "@libp2p/interface";
import type { ForkDigests } from "./fork-digests.ts";
import { checkOnePerFamily, checkPort } from "./listeners.ts";
import type { Metadata } from "./reqresp/protocols.ts";
import type { Listener } from "./thread-calls.ts";

/** What the record says in place of the addresses and ports that we listen on. */
export interface AdvertiseOptions {
  /** At most one IPv4 and one IPv6 address. */
  readonly enrAddresses?: readonly string[];
  /** For IPv4. */
  readonly enrTcpPort?: number;
  readonly enrQuicPort?: number;
}

export function checkAdvertiseOptions({ enrAddresses = [], enrTcpPort = 0, enrQuicPort = 0 }: AdvertiseOptions): void {
  checkOnePerFamily("--enr-address", enrAddresses);
  checkPort("--enr-tcp-port", enrTcpPort);
  checkPort("--enr-quic-port", enrQuicPort);
}

/** Our signed ENR. It has no `udp` port, since nothing answers discovery. */
export class NodeRecord {
  private readonly record: SignableENR;
  private periodEpoch: number | undefined;

  constructor(
    key: PrivateKey,
    listeners: readonly Listener[],
    options: AdvertiseOptions,
    private readonly metadata: Metadata,
    private readonly digests: ForkDigests,
    private readonly slotClock: SlotClock,
  ) {
    const record = SignableENR.createFromPrivateKey(key);
    const listening = listeners.map(({ host }) => host).filter((host) => /[1-9a-f]/i.test(host));
    for (const host of [...listening, ...(options.enrAddresses ?? [])]) record[isIPv6(host) ? "ip6" : "ip"] = host;
    for (const { transport, host, port } of listeners)
      record[isIPv6(host) ? (`${transport}6` as const) : transport] = port;
    if (options.enrTcpPort) record.tcp = options.enrTcpPort;
    if (options.enrQuicPort) record.quic = options.enrQuicPort;
    this.record = record;
  }

  get text(): string {
    const epoch = this.digests.atEpoch(this.slotClock.currentEpoch).epoch;
    if (epoch !== this.periodEpoch) this.renew(epoch);
    return this.record.encodeTxt();
  }

  private renew(epoch: number): void {
    const { record, digests, metadata } = this;
    const current = digests.atEpoch(epoch);
    const next = digests.after(epoch);
    const nextVersion = digests.spec.forks[(next ?? current).fork].version;
    record.set("eth2", concatBytes([current.digest, nextVersion, uint64Bytes(widen(next?.epoch ?? FAR_FUTURE_EPOCH))]));
    record.set("attnets", metadata.attnets.uint8Array);
    record.set("syncnets", metadata.syncnets.uint8Array);
    if (digests.spec.config.FULU_FORK_EPOCH !== FAR_FUTURE_EPOCH) {
      record.set(
        "cgc",
        fromHex(
          metadata.custodyGroupCount
            .toString(16)
            .padStart(16, "0")
            .replace(/^(00)+/, ""),
        ),
      );
      record.set("nfd", next?.digest ?? new Uint8Array(4));
    }
    // The time makes the number rise across restarts with nothing stored. The signature is made after this.
    record.seq += BigInt(Math.max(0, Math.floor(this.slotClock.clock.now()) - Number(record.seq)));
    this.periodEpoch = epoch;
  }
}
