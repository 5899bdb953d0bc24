import { type Cancel, describeError } from "@cresset/spec";
import type { Logger } from "pino";

type Listeners<Events> = { [Name in keyof Events]?: Set<(event: Events[Name]) => void> };

/** Listeners run within their emitter's turn, so they must be quick. One that throws harms nothing else. */
export class Emitter<Events> {
  private readonly listeners: Listeners<Events> = {};

  constructor(private readonly log: Logger | undefined) {}

  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => void): Cancel {
    const listeners = this.listeners[name] ?? new Set();
    this.listeners[name] = listeners.add(listener);
    return () => listeners.delete(listener);
  }

  isHeard(name: keyof Events): boolean {
    return (this.listeners[name]?.size ?? 0) > 0;
  }

  emit<Name extends keyof Events>(name: Name, event: Events[Name]): void {
    for (const listener of [...(this.listeners[name] ?? [])]) {
      try {
        listener(event);
      } catch (error) {
        this.log?.error({ event: name, error: describeError(error) }, "A listener to the chain failed");
      }
    }
  }
}
