import { useEffect, useState } from "preact/hooks";

const EVERY_MS = 1000;
/** A node that takes longer than this is as good as gone. */
const PATIENCE_MS = 5000;

export interface Live<Data> {
  readonly data?: Data;
  readonly heardAt?: number;
  readonly isGone: boolean;
}

/** Asks the node for `path` again and again, and keeps the last answer when it stops answering. */
export function useLive<Data>(path: string | undefined): Live<Data> {
  const [live, setLive] = useState<Live<Data>>({ isGone: false });
  useEffect(() => {
    let isWanted = true;
    let timer: number | undefined;
    async function ask(from: string): Promise<void> {
      try {
        const answer = await fetch(`.${from}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
        if (!answer.ok) throw new Error(answer.statusText);
        const data: Data = await answer.json();
        if (isWanted) setLive({ data, heardAt: Date.now(), isGone: false });
      } catch {
        if (isWanted) setLive((last) => ({ ...last, isGone: true }));
      }
      if (isWanted) timer = setTimeout(() => ask(from), EVERY_MS);
    }
    setLive({ isGone: false });
    if (path !== undefined) void ask(path);
    return () => {
      isWanted = false;
      clearTimeout(timer);
    };
  }, [path]);
  return live;
}
