export { ProductionError } from "./errors.ts";
export { type BlockRequest, type ProducedBlock, Producer, type ProducerOptions } from "./producer.ts";
