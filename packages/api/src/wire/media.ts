export const JSON_MEDIA = "application/json";
export const SSZ_MEDIA = "application/octet-stream";
export const EVENTS_MEDIA = "text/event-stream";

export type MediaType = typeof JSON_MEDIA | typeof SSZ_MEDIA | typeof EVENTS_MEDIA;

/** Names are lower case, as Node gives them. */
export type Headers = Readonly<Record<string, string | string[] | undefined>>;

export const VERSION_HEADER = "eth-consensus-version";

export function headerOf(headers: Headers, name: string): string | undefined {
  const value = headers[name];
  return Array.isArray(value) ? value.join(",") : value;
}

/** The `Content-Type` without its parameters. A body that names none is taken to be JSON. */
export function contentTypeOf(headers: Headers): string {
  return headerOf(headers, "content-type")?.split(";")[0].trim().toLowerCase() || JSON_MEDIA;
}

interface MediaRange {
  readonly name: string;
  readonly quality: number;
  readonly position: number;
}

function parseRange(text: string, position: number): MediaRange {
  const [name, ...parameters] = text.split(";").map((part) => part.replaceAll(/\s/g, "").toLowerCase());
  const quality = Number(parameters.find((parameter) => parameter.startsWith("q="))?.slice(2) ?? 1);
  return { name, quality: quality >= 0 && quality <= 1 ? quality : 0, position };
}

/**
 * The offered type that `Accept` weighs highest, or none if it allows none. A type takes its weight from the most
 * specific range that covers it. Ties go to the range named first, then to the type offered first.
 */
export function negotiate(accept: string | undefined, offered: readonly MediaType[]): MediaType | undefined {
  if (accept === undefined || accept.trim() === "") return offered[0];
  const ranges = accept.split(",").map(parseRange);
  const named = (name: string): MediaRange | undefined => ranges.find((range) => range.name === name);
  const allowed = offered.flatMap((type) => {
    const range = named(type) ?? named(`${type.split("/")[0]}/*`) ?? named("*/*");
    return range !== undefined && range.quality > 0 ? [{ ...range, type }] : [];
  });
  return allowed.sort((left, right) => right.quality - left.quality || left.position - right.position)[0]?.type;
}
