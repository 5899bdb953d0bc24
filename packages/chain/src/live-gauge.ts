import { Gauge, type Registry } from "prom-client";

/** Gives a maker of gauges whose value is read at each scrape. */
export function liveGauges(registry: Registry): (name: string, help: string, read: () => number) => Gauge {
  return (name, help, read) =>
    new Gauge({
      name,
      help,
      registers: [registry],
      collect() {
        this.set(read());
      },
    });
}
