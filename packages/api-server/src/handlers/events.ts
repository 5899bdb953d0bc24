import { ApiError, type BeaconEvent, type BeaconHandlers, type EventData, type EventTopic } from "@cresset/api";
import type { Cancel } from "@cresset/spec";
import { EventQueue } from "../event-queue.ts";
import { type EventSources, eventSources } from "../event-sources.ts";
import type { BeaconApiParts } from "../parts.ts";

function listen<Topic extends EventTopic>(sources: EventSources, topic: Topic, queue: EventQueue<BeaconEvent>): Cancel {
  return sources[topic]((data: EventData<Topic>) => queue.push({ topic, data } as BeaconEvent));
}

export function eventHandlers(parts: BeaconApiParts) {
  const sources = eventSources(parts);
  return {
    eventstream({ topics }, { signal }) {
      if (topics === undefined) throw new ApiError(400, "Invalid topics: name at least one");
      const queue = new EventQueue<BeaconEvent>();
      const cancels = [...new Set(topics)].map((topic) => listen(sources, topic, queue));
      const end = (): void => {
        for (const cancel of cancels) cancel();
        queue.end();
      };
      if (signal.aborted) end();
      else signal.addEventListener("abort", end);
      return queue;
    },
  } satisfies Partial<BeaconHandlers>;
}
