import { ApiError } from "@cresset/api";

/** Clients differ in which versions of a route they serve. */
export async function orElseRoute<T>(request: Promise<T>, fallback: () => Promise<T>): Promise<T> {
  try {
    return await request;
  } catch (error) {
    if (error instanceof ApiError && [404, 405, 501].includes(error.code)) return fallback();
    throw error;
  }
}
