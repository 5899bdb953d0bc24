import { ApiError, beaconRoutes } from "@cresset/api";
import { beaconHandlers, explain } from "../packages/api-server/src/beacon-server.ts";

/** The Beacon API without HTTP. Parameters still pass through their codecs, which supply the defaults. */
export function directApi(parts, timeline) {
  const handlers = beaconHandlers(parts);
  const call = async (name, route, values, signal = new AbortController().signal) => {
    await timeline.sleep(1);
    const given = Object.entries(route.parameters).map(([key, codec]) => [key, codec.read(codec.write(values[key]))]);
    try {
      const result = await handlers[name]({ ...Object.fromEntries(given), body: values.body }, { signal });
      return typeof result?.data?.next === "function" ? { ...result, data: [...result.data] } : result;
    } catch (error) {
      const known = error instanceof ApiError ? error : explain(error);
      if (known === undefined) parts.logger.error({ err: error, route: name }, "A route failed");
      throw known ?? error;
    }
  };
  const routes = Object.entries(beaconRoutes(parts.chain.spec));
  return Object.fromEntries(routes.map(([name, route]) => [name, call.bind(undefined, name, route)]));
}
