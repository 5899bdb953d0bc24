/** The flags, or what they lead to, do not let the node run. The message says what to change. */
export class StartError extends Error {}
