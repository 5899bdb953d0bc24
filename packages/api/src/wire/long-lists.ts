// Answers with lists of any length. A handler may give generators, whose items are made as they are sent.
import type { Type } from "@chainsafe/ssz";
import { array, type JsonCodec, object, snakeCase } from "./json.ts";
import { contentTypeOf, JSON_MEDIA, SSZ_MEDIA } from "./media.ts";
import type { Metadata } from "./metadata.ts";
import { type Answer, describeAnswer, jsonAnswer, jsonResponse, type ResponseCodec } from "./responses.ts";
import { plainBytes, sszCodec } from "./ssz-codec.ts";

/** A millisecond or two of work. */
const ITEMS_PER_PIECE = 1024;

function* jsonItems<Item>(item: JsonCodec<Item>, items: Iterable<Item>): Generator<string> {
  let separator = "";
  yield "[";
  for (const each of items) {
    yield separator + JSON.stringify(item.toJson(each));
    separator = ",";
  }
  yield "]";
}

function* encodedItems<Item>(item: Type<Item>, items: Iterable<Item>): Generator<Uint8Array> {
  let batch: Uint8Array[] = [];
  for (const each of items) {
    if (batch.push(item.serialize(each)) < ITEMS_PER_PIECE) continue;
    yield Buffer.concat(batch);
    batch = [];
  }
  yield Buffer.concat(batch);
}

export function longListResponse<Item, Meta>(
  item: JsonCodec<Item>,
  metadata: Metadata<Meta>,
): ResponseCodec<Answer<Iterable<Item>, Meta>> {
  return {
    ...describeAnswer(metadata, () => array(item)),
    mediaTypes: [JSON_MEDIA],
    write: (result) => jsonAnswer<Meta>(metadata, result, jsonItems(item, result.data)),
    read: jsonResponse(array(item), metadata).read,
  };
}

/** As SSZ too, for items of a fixed size. */
export function longSszListResponse<Item, Meta>(
  item: Type<Item>,
  metadata: Metadata<Meta>,
): ResponseCodec<Answer<Iterable<Item>, Meta>> {
  const asJson = longListResponse(sszCodec(item), metadata);
  const itemBytes = item.minSize;
  return {
    ...asJson,
    mediaTypes: [JSON_MEDIA, SSZ_MEDIA],
    write(result, mediaType) {
      if (mediaType === JSON_MEDIA) return asJson.write(result, mediaType);
      return { status: 200, headers: metadata.toHeaders(result), pieces: encodedItems(item, result.data) };
    },
    async read(incoming) {
      if (contentTypeOf(incoming.headers) !== SSZ_MEDIA) return asJson.read(incoming);
      const bytes = plainBytes(await incoming.bytes());
      const data = Array.from({ length: Math.ceil(bytes.length / itemBytes) }, (_, index) =>
        item.deserialize(bytes.subarray(index * itemBytes, (index + 1) * itemBytes)),
      );
      return { ...metadata.fromHeaders(incoming.headers), data };
    },
  };
}

type Lists<Items> = { readonly [Name in keyof Items]: Iterable<Items[Name]> };

/** Several lists, each under its name. */
export function longListsResponse<Items extends object, Meta>(
  items: { readonly [Name in keyof Items]: JsonCodec<Items[Name]> },
  metadata: Metadata<Meta>,
): ResponseCodec<Answer<Lists<Items>, Meta>> {
  const names = Object.keys(items) as (keyof Items & string)[];
  const whole: JsonCodec<unknown> = object(Object.fromEntries(names.map((name) => [name, array(items[name])])));
  function* pieces(lists: Lists<Items>): Generator<string> {
    for (const [position, name] of names.entries()) {
      yield `${position === 0 ? "{" : ","}"${snakeCase(name)}":`;
      yield* jsonItems(items[name], lists[name]);
    }
    yield "}";
  }
  return {
    ...jsonResponse(whole as JsonCodec<Lists<Items>>, metadata),
    write: (result) => jsonAnswer<Meta>(metadata, result, pieces(result.data)),
  };
}
