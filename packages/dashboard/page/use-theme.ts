import { useEffect, useLayoutEffect, useState } from "preact/hooks";

export type Theme = "light" | "dark";

const KEY = "cresset-theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

/** A browser that blocks storage throws at any touch of it. */
function withStorage<Result>(use: (storage: Storage) => Result): Result | undefined {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}

/** The system's theme, until the reader chooses one. */
export function useTheme(): [Theme, () => void] {
  const [chosen, setChosen] = useState(() => withStorage((storage) => storage.getItem(KEY)));
  const [isSystemDark, setSystemDark] = useState(prefersDark.matches);
  const theme: Theme = (chosen ? chosen === "dark" : isSystemDark) ? "dark" : "light";
  useEffect(() => prefersDark.addEventListener("change", ({ matches }) => setSystemDark(matches)), []);
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
  }, [theme]);
  const toggle = (): void => {
    const other = theme === "dark" ? "light" : "dark";
    withStorage((storage) => storage.setItem(KEY, other));
    setChosen(other);
  };
  return [theme, toggle];
}
