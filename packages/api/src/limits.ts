const MIB = 1024 * 1024;

/** docs/api.md lists these for operators. */
export const LIMITS = {
  /** 128 blobs with their cell proofs and a block of the largest size that gossip carries are 54 MiB as JSON. */
  blockBodyBytes: 64 * MIB,
  /** The largest bid that gossip carries is 0.4 MiB as JSON. */
  bidBodyBytes: MIB,
  /** Keystores with their slashing history, which may hold every vote of some weeks. */
  keyImportBytes: 64 * MIB,
  keyImportValues: 4_000_000,
  /** Any other request body. A full list of public keys is 6.3 MiB. */
  bodyBytes: 16 * MIB,
  /** Signed messages in one request: a quarter of all votes in a slot of mainnet. */
  signedMessages: 16_384,
  /** Validator ids, indices, subscriptions or fee recipients in one request body. */
  validatorIds: 65_536,
  /** Values of one query parameter, as the contract has it for validator ids. */
  queryValues: 64,
  /** Commas and opening brackets in a JSON body. Each costs the parser an allocation. */
  jsonValues: 500_000,
  /** A state or list of validators counts as a long answer above this. */
  shortAnswerBytes: MIB / 2,
  /** Answers that are too long to send at once. Each keeps a state in memory until it has been read. */
  longAnswers: 8,
  /** Requests being served at once, apart from duties and event streams. */
  otherRequests: 256,
  /** The bodies of all requests being served. Duties have a share that no other request can use up. */
  openBodyBytes: { duty: 512 * MIB, other: 128 * MIB },
  eventStreams: 256,
  /** Events that one stream may be behind before it is closed. */
  queuedEvents: 4096,
  connections: 2048,
  /** For a request to arrive whole, and for a connection on which nothing moves. */
  idleMs: 120_000,
} as const;
