import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer, isIPv6 } from "node:net";
import { checkP2pOptions, P2pSetupError, type WantedPort } from "@cresset/p2p";
import { describeError } from "@cresset/spec";
import { networkOptionsOf } from "../beacon-node.ts";
import { type Check, type DoctorOptions, error, type Finding, skipped } from "./check.ts";

/** Throws `P2pSetupError` for flags that a node would refuse. */
export function wantedPorts(options: DoctorOptions): WantedPort[] {
  const servers = (["http", "metrics"] as const).flatMap((name): WantedPort[] => {
    const server = options[name];
    return server === undefined
      ? []
      : [{ protocol: "tcp", host: server.address, port: server.port, flag: `--${name}-port` }];
  });
  return [...checkP2pOptions(networkOptionsOf(options), options.logger), ...servers];
}

async function hold({ protocol, host, port }: WantedPort): Promise<{ close(): unknown }> {
  const ipv6Only = isIPv6(host);
  const socket =
    protocol === "tcp"
      ? createServer((connection) => connection.destroy()).listen({ host, port, ipv6Only })
      : createSocket({ type: ipv6Only ? "udp6" : "udp4", ipv6Only }).bind(port, host);
  await once(socket, "listening").catch((cause) => {
    socket.close();
    throw cause;
  });
  return socket;
}

function findingOf({ protocol, host, port, flag }: WantedPort, cause: unknown, held: readonly WantedPort[]): Finding {
  const where = `${protocol.toUpperCase()} port ${port} of ${host}`;
  const code = cause instanceof Error && "code" in cause ? cause.code : undefined;
  const ours = held.find((each) => each.protocol === protocol && each.port === port);
  if (code !== "EADDRINUSE") {
    const advice =
      code === "EACCES" ? `Choose a port above 1023 with ${flag}` : "Listen on an address that this machine has";
    return error("port_unusable", `${where} cannot be opened: ${describeError(cause)}`, advice);
  }
  if (ours !== undefined)
    return error("port_clash", `${ours.flag} and ${flag} are both ${where}`, "Give them different ports");
  return error("port_in_use", `${where} is in use`, `Stop the program that holds it, or choose another with ${flag}`);
}

/** It opens each port for a moment. Whether a firewall lets others reach it cannot be seen from here. */
export const checkPorts: Check = async ({ options, isRunning }) => {
  if (isRunning) return skipped("the running node holds them");
  let wanted: WantedPort[];
  try {
    wanted = wantedPorts(options);
  } catch (cause) {
    if (cause instanceof P2pSetupError) return skipped("the flags that name them are wrong");
    throw cause;
  }
  const held = new Map<WantedPort, { close(): unknown }>();
  const findings: Finding[] = [];
  for (const each of wanted) {
    await hold(each).then(
      (socket) => held.set(each, socket),
      (cause) => findings.push(findingOf(each, cause, [...held.keys()])),
    );
  }
  for (const socket of held.values()) socket.close();
  return { findings, note: `${wanted.map(({ port, protocol }) => `${port}/${protocol}`).join(", ")} are free` };
};
