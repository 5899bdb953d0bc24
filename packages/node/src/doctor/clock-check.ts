import { createSocket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { type Clock, describeError } from "@cresset/spec";
import { type Check, type DoctorOptions, error, type Finding, skipped, warning } from "./check.ts";

const TIMEOUT_MS = 3000;
const MS_FROM_1900_TO_1970 = 2_208_988_800_000;
const MS_PER_NTP_ERA = 2 ** 32 * 1000;
const ADVICE = "Run a time service such as chrony or systemd-timesyncd, and check that it reaches its servers";

/** One exchange of SNTP (RFC 4330). Gives how far our clock is ahead of the server's. */
async function offsetFrom({ host, port }: NonNullable<DoctorOptions["ntpServer"]>, clock: Clock): Promise<number> {
  const socket = createSocket(isIPv6(host) ? "udp6" : "udp4");
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    socket.connect(port, host);
    await once(socket, "connect", { signal });
    const request = Buffer.alloc(48);
    // Version 4, as a client.
    request[0] = 0x23;
    const sentAt = clock.now();
    socket.send(request);
    const [answer]: Buffer[] = await once(socket, "message", { signal });
    const isUsable = answer.length >= 48 && (answer[0] & 7) === 4 && answer[0] >> 6 !== 3 && answer[1] !== 0;
    if (!isUsable) throw new Error("it does not know the time");
    const timeAt = (offset: number): number =>
      1000 * (answer.readUint32BE(offset) + answer.readUint32BE(offset + 4) / 2 ** 32) - MS_FROM_1900_TO_1970;
    const offset = (sentAt + clock.now() - timeAt(32) - timeAt(40)) / 2;
    // Its seconds wrap round in 2036.
    return offset - Math.round(offset / MS_PER_NTP_ERA) * MS_PER_NTP_ERA;
  } catch (cause) {
    throw signal.aborted ? new Error(`it gave no answer in ${TIMEOUT_MS} ms`) : cause;
  } finally {
    socket.close();
  }
}

export const checkClock: Check = async ({ options: { ntpServer, clock, network }, machine, status }) => {
  const [findings, notes]: [Finding[], string[]] = [[], []];
  const isSynchronized = await machine.isClockSynchronized();
  if (isSynchronized) notes.push("synchronized by the system");
  if (isSynchronized === false)
    findings.push(warning("clock_unsynchronized", "No time service keeps this machine's clock right", ADVICE));

  const ofPeers = status?.problems.find(({ code }) => code === "clock");
  if (ofPeers !== undefined) findings.push(error("clock_wrong", ofPeers.sentence, ADVICE));
  else if (status?.time.clockOffsetMs !== undefined) notes.push("in step with the peers'");

  if (ntpServer !== undefined) {
    try {
      const offset = await offsetFrom(ntpServer, clock);
      const note = `${Math.abs(offset).toFixed(0)} ms ${offset < 0 ? "behind" : "ahead of"} ${ntpServer.host}`;
      if (Math.abs(offset) <= network.spec.config.MAXIMUM_GOSSIP_CLOCK_DISPARITY) notes.push(note);
      else findings.push(error("clock_wrong", `This machine's clock is ${note}`, ADVICE));
    } catch (cause) {
      findings.push(
        warning(
          "clock_server_silent",
          `${ntpServer.host} did not tell the time: ${describeError(cause)}`,
          "Check --ntp-server, and that UDP to its port is allowed",
        ),
      );
    }
  }
  return findings.length + notes.length > 0
    ? { findings, note: notes.join(", ") }
    : skipped("nothing to compare it with: give --ntp-server");
};
