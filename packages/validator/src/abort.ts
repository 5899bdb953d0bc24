import { setMaxListeners } from "node:events";

/** Every committee's wait and request listens to a slot's signal, so it has no limit on listeners. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Gives `work` a controller that also aborts with `parent`. Node 20's `AbortSignal.any` leaks on a lasting parent. */
export async function within<T>(parent: AbortSignal, work: (controller: AbortController) => Promise<T>): Promise<T> {
  const controller = sharedController();
  const follow = (): void => controller.abort(parent.reason);
  if (parent.aborted) follow();
  parent.addEventListener("abort", follow);
  try {
    return await work(controller);
  } finally {
    parent.removeEventListener("abort", follow);
  }
}

/** In elapsed time, whatever the clock does. */
export function withTimeout<T>(ms: number, parent: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  return within(parent, async (controller) => {
    const timer = setTimeout(() => controller.abort(new Error(`there was no answer within ${ms} ms`)), ms);
    try {
      controller.signal.throwIfAborted();
      return await work(controller.signal);
    } catch (error) {
      throw controller.signal.aborted ? controller.signal.reason : error;
    } finally {
      clearTimeout(timer);
    }
  });
}
