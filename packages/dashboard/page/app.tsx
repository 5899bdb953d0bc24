import { render, type VNode } from "preact";
import { useEffect } from "preact/hooks";
import { STATUS_PATH, type Status } from "../src/status.ts";
import { Arrivals, Participation } from "./cards/charts.tsx";
import { Figures } from "./cards/figures.tsx";
import { ForkChoice } from "./cards/fork-choice.tsx";
import { Health } from "./cards/health.tsx";
import { Columns, Resources, Sync } from "./cards/machine.tsx";
import { Peers } from "./cards/peers.tsx";
import { Slots } from "./cards/slots.tsx";
import { Validators } from "./cards/validators.tsx";
import { Badge } from "./elements.tsx";
import { duration, foreign } from "./format.ts";
import { useLive } from "./use-live.ts";
import { useTheme } from "./use-theme.ts";

function App(): VNode {
  const live = useLive<Status>(STATUS_PATH);
  const [theme, toggleTheme] = useTheme();
  const { data: status, isGone } = live;
  const alarm = isGone ? "Node gone · " : status?.problems.length ? "Attention · " : "";
  useEffect(() => {
    document.title = `${alarm}Cresset`;
  }, [alarm]);
  return (
    <>
      <header class="top">
        <img src="cresset/icon.svg" alt="" width={28} height={28} />
        <h1>Cresset</h1>
        {status && <Badge tone="plain">{foreign(status.network)}</Badge>}
        {status && <Badge tone="plain">{status.fork}</Badge>}
        <button type="button" onClick={toggleTheme}>
          {theme === "dark" ? "Light theme" : "Dark theme"}
        </button>
      </header>
      <main>
        <Health live={live} />
        {status && (
          <div class={`cards${isGone ? " stale" : ""}`}>
            <Figures status={status} />
            <Slots status={status} />
            <Arrivals status={status} theme={theme} />
            <Participation status={status} theme={theme} />
            <Sync status={status} />
            <Columns status={status} />
            <Resources status={status} />
            <Validators status={status} />
            <ForkChoice status={status} />
            <Peers status={status} />
          </div>
        )}
      </main>
      {status && (
        <footer class="muted">
          {status.version} · up for {duration(status.resources.uptimeSeconds)} ·{" "}
          <span class="mono">{status.peerId}</span>
        </footer>
      )}
    </>
  );
}

render(<App />, document.getElementById("page") ?? document.body);
