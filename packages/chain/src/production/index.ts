export { finishProposals } from "./due-proposals.ts";
export type { Duty, DutyTrafficMap } from "./duty-traffic.ts";
export { ProductionError } from "./errors.ts";
export type { PayloadPlan } from "./payload-order.ts";
export { preparePayloads } from "./payload-preparation.ts";
export { type BlockRequest, Producer, type ProducerOptions } from "./producer.ts";
export { restoreRecipients, saveRecipients } from "./saved-recipients.ts";
export type { ProducedBlindedBlock, ProducedBlock } from "./sealing.ts";
