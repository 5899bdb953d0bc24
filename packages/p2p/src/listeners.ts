import { isIP, isIPv4, isIPv6 } from "node:net";
import type { Listener } from "./thread-calls.ts";

/** Something that the operator must mend. The message names the flag. */
export class P2pSetupError extends Error {}

export const DEFAULT_PORT = 9000;

/** The flags of the same names. A port of 0 is any free one. */
export interface ListenOptions {
  /** At most one IPv4 and one IPv6 address. Default: 0.0.0.0. */
  readonly listenAddresses?: readonly string[];
  /** TCP. Default: 9000. */
  readonly port?: number;
  /** TCP over IPv6 when listening on both families. Default: `port`. */
  readonly port6?: number;
  /** UDP. Default: `port` plus one. */
  readonly quicPort?: number;
  /** UDP over IPv6 when listening on both families. Default: `port6` plus one. */
  readonly quicPort6?: number;
  readonly disableQuic?: boolean;
}

export interface PlannedListener extends Listener {
  /** The flag that sets the port. */
  readonly flag: string;
}

export function checkPort(flag: string, port: number): number {
  if (Number.isInteger(port) && port >= 0 && port <= 65_535) return port;
  throw new P2pSetupError(`${flag}: ${port} is not a port from 0 to 65535`);
}

export function checkOnePerFamily(flag: string, hosts: readonly string[]): void {
  const invalid = hosts.find((host) => isIP(host) === 0);
  if (invalid !== undefined) throw new P2pSetupError(`${flag}: ${JSON.stringify(invalid)} is not an IP address`);
  if (hosts.filter(isIPv4).length > 1 || hosts.filter(isIPv6).length > 1) {
    throw new P2pSetupError(`${flag}: give at most one IPv4 and one IPv6 address`);
  }
}

export function planListeners(options: ListenOptions): PlannedListener[] {
  const hosts = options.listenAddresses?.length ? options.listenAddresses : ["0.0.0.0"];
  checkOnePerFamily("--listen-address", hosts);
  if (hosts.length < 2 && (options.port6 ?? options.quicPort6) !== undefined) {
    throw new P2pSetupError("--port6 and --quic-port6 need --listen-address twice, for IPv4 and for IPv6");
  }
  return hosts.flatMap((host) => {
    const isSecondFamily = hosts.length === 2 && isIPv6(host);
    const [tcpFlag, quicFlag] = isSecondFamily ? ["--port6", "--quic-port6"] : ["--port", "--quic-port"];
    const port = checkPort(tcpFlag, (isSecondFamily ? options.port6 : undefined) ?? options.port ?? DEFAULT_PORT);
    const tcp: PlannedListener = { transport: "tcp", host, port, flag: tcpFlag };
    if (options.disableQuic) return [tcp];
    const quicPort = (isSecondFamily ? options.quicPort6 : options.quicPort) ?? (port === 0 ? 0 : port + 1);
    return [tcp, { transport: "quic", host, port: checkPort(quicFlag, quicPort), flag: quicFlag }];
  });
}

export function listenFailure({ transport, host, port, flag }: PlannedListener, cause: string): P2pSetupError {
  const where = `Cannot listen for peers on ${transport === "tcp" ? "TCP" : "UDP"} port ${port} of ${host}`;
  if (/EADDRINUSE|already in use/i.test(cause)) {
    return new P2pSetupError(
      `${where}: the port is in use. Stop the program that has it, or choose another with ${flag}`,
    );
  }
  if (/EADDRNOTAVAIL|EAFNOSUPPORT|assign requested address/i.test(cause)) {
    return new P2pSetupError(`${where}: this machine has no such address. Check --listen-address`);
  }
  if (/EACCES|permission denied/i.test(cause)) {
    return new P2pSetupError(`${where}: permission is denied. Choose a port above 1023 with ${flag}`);
  }
  return new P2pSetupError(`${where}: ${cause}`);
}
