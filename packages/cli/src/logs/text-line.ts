const COLOURS: Readonly<Record<string, number>> = { trace: 90, debug: 90, info: 32, warn: 33, error: 31, fatal: 31 };
const DIM = 2;
/** The fields of the commonest lines then begin in one column. */
const MESSAGE_WIDTH = 10;

/** Text from outside must not break a line, move the cursor or turn the writing round. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

export function painted(text: string, code: number): string {
  return `\u001b[${code}m${text}\u001b[0m`;
}

export function showsColour(output: NodeJS.WriteStream): boolean {
  return output.isTTY === true && output.hasColors();
}

function formatValue(value: unknown): string {
  return typeof value === "string" && /^[^\s"=]+$/.test(value) ? value : JSON.stringify(value);
}

/** In colour it is for someone who is watching, and has the local time of day alone. */
export function asTextLine(jsonLine: string, inColour = false): string {
  const { time, level, msg = "", ...fields } = JSON.parse(jsonLine);
  const paint = (text: string, code: number): string => (inColour ? painted(text, code) : text);
  const pairs = Object.entries(fields).map(
    ([key, value]) => paint(`${printable(key)}=`, DIM) + printable(formatValue(value)),
  );
  const when = inColour ? new Date(time).toTimeString().slice(0, 8) + time.slice(19, 23) : time;
  const words = [
    paint(when, DIM),
    paint(level.toUpperCase().padEnd(5), COLOURS[level]),
    printable(msg.padEnd(MESSAGE_WIDTH)),
  ];
  return `${[...words, ...pairs].join(" ").trimEnd()}\n`;
}
