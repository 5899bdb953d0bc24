import { setTimeout as delay } from "node:timers/promises";
import { type Cancel, type Clock, describeError } from "@cresset/spec";
import type { Logger } from "pino";
import { familyOf, reachOf } from "../address-filter.ts";
import type { AdvertiseOptions } from "../options.ts";
import type { Endpoint } from "../read-record.ts";
import { type BoundPort, statedPort } from "../record-entries.ts";
import { findGateway, type Gateway, GatewayRefusal } from "./gateway.ts";

/** A mapping outlives a power cut by no more than this. */
const LEASE_SECONDS = 3600;
/** Well within the lease, since a gateway that restarts forgets its mappings and often gets a new address. */
export const RENEWAL_MS = 600_000;
const ONLY_PERMANENT_LEASES = 725;
const MAX_STOP_MS = 4000;

export interface PortMappingParts {
  readonly group: Endpoint;
  readonly onChange: () => void;
  readonly clock: Clock;
  readonly logger: Logger;
}

/** Keeps our IPv4 ports forwarded by the gateway. Failures are logged and tried again: the node works without it. */
export class PortMapping {
  /** The gateway's own address, while it forwards any of our ports. */
  externalHost: string | undefined;
  private readonly ports: readonly BoundPort[];
  private readonly mapped = new Map<BoundPort, Gateway>();
  private readonly stopping = new AbortController();
  private renewing: Promise<void> | undefined;
  private cancel: Cancel | undefined;
  private lastNews = "";

  constructor(
    ports: readonly BoundPort[],
    private readonly options: AdvertiseOptions,
    private readonly parts: PortMappingParts,
  ) {
    this.ports = ports.filter(({ host }) => familyOf(host) === 4 && reachOf(host) !== "loopback");
  }

  start(): void {
    if (this.ports.length > 0) this.renewing = this.renew();
  }

  async close(): Promise<void> {
    this.stopping.abort();
    this.cancel?.();
    await Promise.race([this.removeAll(), delay(MAX_STOP_MS, undefined, { ref: false })]);
  }

  private async renew(): Promise<void> {
    const { group, clock, onChange } = this.parts;
    const { signal } = this.stopping;
    try {
      // Sought anew each time, since a gateway that restarts may answer on another port.
      const gateway = await findGateway(this.ports[0].host, group, signal);
      if (signal.aborted) return;
      if (gateway === undefined) this.tell("info", {}, "No UPnP gateway answered, so no port was forwarded");
      else await this.mapAll(gateway);
    } catch (error) {
      this.tell("warn", { cause: describeError(error) }, "UPnP failed");
    }
    if (signal.aborted) return;
    onChange();
    this.cancel = clock.at(clock.now() + RENEWAL_MS, () => this.start());
  }

  private async mapAll(gateway: Gateway): Promise<void> {
    const failures: string[] = [];
    for (const port of this.ports) {
      if (this.stopping.signal.aborted) return;
      try {
        await this.map(gateway, port);
        this.mapped.set(port, gateway);
      } catch (error) {
        // After a refusal, the port may be another machine's, and is not ours to remove.
        if (error instanceof GatewayRefusal) this.mapped.delete(port);
        failures.push(`${port.transport} ${port.port}: ${describeError(error)}`);
      }
    }
    const address = await gateway.externalAddress();
    this.externalHost = this.mapped.size > 0 && familyOf(address) === 4 ? address : undefined;
    if (failures.length > 0) this.tell("warn", { failures }, "The gateway did not forward every port");
    else this.tell("info", { address: this.externalHost }, "The gateway forwards our ports");
  }

  private async map(gateway: Gateway, port: BoundPort, seconds = LEASE_SECONDS): Promise<void> {
    try {
      await gateway.call("AddPortMapping", {
        ...this.nameOf(port),
        NewInternalPort: port.port,
        NewInternalClient: gateway.localHost,
        NewEnabled: 1,
        NewPortMappingDescription: "Cresset",
        NewLeaseDuration: seconds,
      });
    } catch (error) {
      if (seconds === 0 || !(error instanceof GatewayRefusal) || error.code !== ONLY_PERMANENT_LEASES) throw error;
      await this.map(gateway, port, 0);
    }
  }

  private async removeAll(): Promise<void> {
    await this.renewing;
    for (const [port, gateway] of this.mapped) {
      await gateway.call("DeletePortMapping", this.nameOf(port)).catch((error) => {
        this.parts.logger.warn({ port: port.port, cause: describeError(error) }, "The gateway still forwards a port");
      });
    }
  }

  private nameOf({ transport, port }: BoundPort): Record<string, string | number> {
    const external = statedPort(this.options, transport) ?? port;
    return { NewRemoteHost: "", NewExternalPort: external, NewProtocol: transport === "tcp" ? "TCP" : "UDP" };
  }

  /** Says nothing twice in a row. */
  private tell(level: "info" | "warn", fields: object, message: string): void {
    const news = JSON.stringify([fields, message]);
    if (news !== this.lastNews) this.parts.logger[level](fields, message);
    this.lastNews = news;
  }
}
