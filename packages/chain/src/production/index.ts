export { ProductionError } from "./errors.ts";
export { preparePayloads } from "./payload-preparation.ts";
export { type BlockRequest, type ProducedBlock, Producer, type ProducerOptions } from "./producer.ts";
