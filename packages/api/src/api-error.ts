import { describeError } from "@cresset/spec";

/** Why the item at `index` of a submitted list was refused. */
export interface IndexedFailure {
  readonly index: number;
  readonly message: string;
}

/** Messages may quote a caller's input, which has no bound of its own. */
const MAX_MESSAGE_LENGTH = 500;

function shorten(message: string): string {
  return message.length > MAX_MESSAGE_LENGTH ? `${message.slice(0, MAX_MESSAGE_LENGTH)}...` : message;
}

/** An answer other than success. A handler throws it, and the client throws it again on the other side. */
export class ApiError extends Error {
  override readonly name = "ApiError";

  constructor(
    readonly code: number,
    message: string,
    readonly failures: readonly IndexedFailure[] = [],
  ) {
    super(shorten(message));
  }

  /** The contract's error body. */
  toBody(): object {
    const failures = this.failures.map(({ index, message }) => ({ index, message: shorten(message) }));
    return { code: this.code, message: this.message, ...(failures.length > 0 && { failures }) };
  }
}

/** Runs a decoder over a caller's input, so that whatever it throws is a 400 that names `subject`. */
export function decodeInput<T>(subject: string, decode: () => T): T {
  try {
    return decode();
  } catch (error) {
    throw error instanceof ApiError ? error : new ApiError(400, `Invalid ${subject}: ${describeError(error)}`);
  }
}
