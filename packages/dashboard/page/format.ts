export const whole = (value: number): string => value.toLocaleString("en");

export const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

export const ether = (gwei: number): string =>
  `${(gwei / 1e9).toLocaleString("en", { minimumFractionDigits: 4, maximumFractionDigits: 4 })} ETH`;

export const shortHex = (hex: string): string => `${hex.slice(0, 10)}…`;

export const counted = (count: number, noun: string): string => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export function bytes(count: number): string {
  const [size, unit] = count >= 2 ** 40 ? [2 ** 40, "TiB"] : count >= 2 ** 30 ? [2 ** 30, "GiB"] : [2 ** 20, "MiB"];
  return `${(count / size).toFixed(unit === "MiB" ? 0 : 1)} ${unit}`;
}

export function millis(ms: number): string {
  return Math.abs(ms) < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function duration(seconds: number): string {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

/** Text from outside may not turn the writing round, or hide characters. The joiner is left for emoji. */
export function foreign(text: string): string {
  return text.replace(/(?!\u200d)[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, "\ufffd");
}
