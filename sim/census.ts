// Finds every collection that a running node's parts can reach, so that a new one is counted without being listed.

/** Metrics, loggers and SSZ types belong to libraries. */
const FOREIGN = /Type$|^(Registry|Counter|Gauge|Histogram|Pino)$/;

const kinds = new Map([[undefined, "Object"]]);

/** The class's name as the source has it, which the bundler may have changed. */
function kindOf({ constructor: type }) {
  if (!kinds.has(type)) {
    const name = type.name.replace(/^_|\d+$/g, "");
    kinds.set(type, FOREIGN.test(name) ? "foreign" : name);
  }
  return kinds.get(type);
}

/** Yields each collection, and the `Class.field` that holds it. It does not look into what is `outside`. */
export function* collectionsOf(parts, outside) {
  const met = new Set(outside);
  const pending = [{ value: parts, field: "parts" }];
  for (const { value, field, isInRecord } of pending) {
    const follow = (member, place) => {
      if (typeof member !== "object" || member === null || ArrayBuffer.isView(member) || met.has(member)) return;
      met.add(member);
      pending.push({ value: member, ...place });
    };
    const kind = kindOf(value);
    if (Array.isArray(value) || value instanceof Map || value instanceof Set) {
      // The lists in a kept message are bounded by its type.
      if (!isInRecord || !Array.isArray(value)) yield { field, size: value.size ?? value.length, own: value.capacity };
      for (const member of value.values()) follow(member, { field, isInRecord: member?.constructor === Object });
    } else if (kind === "Object") {
      for (const member of Object.values(value)) follow(member, { field, isInRecord });
    } else if (kind !== "foreign") {
      for (const [name, member] of Object.entries(value)) follow(member, { field: `${kind}.${name}` });
    }
  }
}
