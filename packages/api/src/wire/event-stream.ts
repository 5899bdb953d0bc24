// Server-sent events: https://html.spec.whatwg.org/multipage/server-sent-events.html
import type { Decoded, JsonCodec } from "./json.ts";
import { EVENTS_MEDIA } from "./media.ts";
import type { ResponseCodec } from "./responses.ts";

/** Far above any event, so that a stream without line ends cannot fill the client's memory. */
const MAX_EVENT_LENGTH = 16 * 1024 * 1024;

export type EventOf<Topics> = {
  [Topic in keyof Topics]: { readonly topic: Topic; readonly data: Decoded<Topics[Topic]> };
}[keyof Topics];

export async function* parseEventStream(text: AsyncIterable<string>): AsyncGenerator<{ topic: string; data: string }> {
  let rest = "";
  let topic = "";
  let data = "";
  for await (const chunk of text) {
    // A carriage return at the very end may be the first half of a line end.
    const lines = (rest + chunk).split(/\r\n|\n|\r(?!$)/);
    rest = lines.pop() ?? "";
    for (const line of lines) {
      if (line.startsWith("event:")) topic = line.slice("event:".length).trim();
      else if (line.startsWith("data:")) data += `${line.slice("data:".length)}\n`;
      else if (line === "") {
        if (data !== "") yield { topic, data };
        topic = "";
        data = "";
      }
    }
    if (rest.length + data.length > MAX_EVENT_LENGTH) {
      throw new RangeError(`an event is longer than ${MAX_EVENT_LENGTH} characters`);
    }
  }
}

export function eventResponse<Topics extends Record<string, JsonCodec<unknown>>>(
  topics: Topics,
): ResponseCodec<AsyncIterable<EventOf<Topics>>> {
  async function* format(events: AsyncIterable<EventOf<Topics>>): AsyncGenerator<string> {
    for await (const { topic, data } of events) {
      yield `event: ${String(topic)}\ndata: ${JSON.stringify(topics[topic].toJson(data))}\n\n`;
    }
  }
  async function* parse(text: AsyncIterable<string>): AsyncGenerator<EventOf<Topics>> {
    for await (const { topic, data } of parseEventStream(text)) {
      if (Object.hasOwn(topics, topic))
        yield { topic, data: topics[topic].fromJson(JSON.parse(data)) } as EventOf<Topics>;
    }
  }
  return {
    mediaTypes: [EVENTS_MEDIA],
    write: (events) => ({ status: 200, events: format(events) }),
    read: async (incoming) => parse(incoming.text()),
  };
}
