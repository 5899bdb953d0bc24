import { describeError } from "@cresset/spec";
import type { Logger } from "pino";

/** Stops parts in the reverse of the order in which they started. One that fails to stop does not keep the rest open. */
export class Cleanup {
  private readonly steps: (() => unknown)[] = [];
  private running: Promise<void> | undefined;

  constructor(private readonly logger: Logger) {}

  add(step: () => unknown): void {
    this.steps.push(step);
  }

  closing<Part extends { close(): unknown }>(part: Part): Part {
    this.add(() => part.close());
    return part;
  }

  run(): Promise<void> {
    this.running ??= this.runSteps();
    return this.running;
  }

  private async runSteps(): Promise<void> {
    for (const step of this.steps.toReversed()) {
      try {
        await step();
      } catch (error) {
        this.logger.error({ cause: describeError(error) }, "A part of the node did not stop cleanly");
      }
    }
  }
}
