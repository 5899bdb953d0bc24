import { Session } from "node:inspector/promises";

const USED = "(({ heapUsed, arrayBuffers }) => heapUsed + arrayBuffers)(process.memoryUsage())";

/** The bytes that this thread and the network thread still hold after a full collection. */
export async function liveMemory() {
  const session = new Session();
  session.connect();
  const attached = new Promise((resolve) =>
    session.on("NodeWorker.attachedToWorker", ({ params }) => {
      if (params.workerInfo.url.includes("p2p.worker")) resolve(params.sessionId);
    }),
  );
  await session.post("NodeWorker.enable", { waitForDebuggerOnStart: false });
  const sessionId = await attached;
  const postToWorker = (method: string, params = {}) =>
    new Promise((resolve) => {
      session.once("NodeWorker.receivedMessageFromWorker", (reply) => resolve(JSON.parse(reply.params.message).result));
      const message = JSON.stringify({ id: 1, method, params });
      void session.post("NodeWorker.sendMessageToWorker", { sessionId, message });
    });
  const measure = async (post) => {
    // Buffers are freed one collection after their owners.
    for (let pass = 0; pass < 2; pass++) await post("HeapProfiler.collectGarbage");
    return (await post("Runtime.evaluate", { expression: USED })).result.value;
  };
  const used = { main: await measure(session.post.bind(session)), network: await measure(postToWorker) };
  session.disconnect();
  return used;
}
