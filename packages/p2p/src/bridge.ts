// Typed calls between two threads. Every call is answered, and nothing is pushed unasked, so what is queued between
// the threads is bounded by the number of open calls.

type Calls<Table> = { [Name in keyof Table]: (argument: never) => unknown };
type Argument<Call> = Call extends (argument: infer Value) => unknown ? Value : never;
type Result<Call> = Call extends (argument: never) => infer Value ? Awaited<Value> : never;

type Packet =
  | { readonly id: number; readonly name: string; readonly argument: unknown }
  | { readonly id: number; readonly result: unknown }
  | { readonly id: number; readonly failure: string };

export interface Port {
  postMessage(packet: unknown): void;
  on(event: "message", listener: (packet: Packet) => void): unknown;
}

export class BridgeError extends Error {}

/** Gossip and requests have far lower limits of their own. This one keeps a mistake from using up memory. */
export const MAX_OPEN_CALLS = 16_384;

export class Bridge<Local extends Calls<Local>, Remote extends Calls<Remote>> {
  private readonly open = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private nextId = 0;
  private closedBecause: string | undefined;

  constructor(
    private readonly port: Port,
    private readonly local: Local,
  ) {
    port.on("message", (packet) => void this.receive(packet));
  }

  call<Name extends keyof Remote>(name: Name, argument: Argument<Remote[Name]>): Promise<Result<Remote[Name]>> {
    return new Promise((resolve, reject) => {
      if (this.closedBecause !== undefined) throw new BridgeError(this.closedBecause);
      if (this.open.size >= MAX_OPEN_CALLS) throw new BridgeError(`more than ${MAX_OPEN_CALLS} calls are open`);
      const id = this.nextId++;
      this.port.postMessage({ id, name, argument });
      this.open.set(id, { resolve, reject });
    });
  }

  /** A call whose outcome the caller has no use for. */
  notify<Name extends keyof Remote>(name: Name, argument: Argument<Remote[Name]>): void {
    this.call(name, argument).catch(() => {});
  }

  /** Fails the open calls and all later ones. */
  close(reason: string): void {
    this.closedBecause ??= reason;
    for (const call of this.open.values()) call.reject(new BridgeError(reason));
    this.open.clear();
  }

  private async receive(packet: Packet): Promise<void> {
    const { id } = packet;
    if ("name" in packet) {
      if (this.closedBecause !== undefined) return;
      try {
        this.port.postMessage({ id, result: await this.local[packet.name as keyof Local](packet.argument as never) });
      } catch (error) {
        this.port.postMessage({ id, failure: error instanceof Error ? error.message : String(error) });
      }
      return;
    }
    const call = this.open.get(id);
    this.open.delete(id);
    if ("result" in packet) call?.resolve(packet.result);
    else call?.reject(new BridgeError(packet.failure));
  }
}

/** Posting a view copies its whole buffer, which may be a large pool. */
export function compact(bytes: Uint8Array): Uint8Array {
  return bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
}
