import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { DutyView, MonitorView, Status, ValidatorView } from "../../src/status.ts";
import { Badge, Card, Empty, Table, type Tone } from "../elements.tsx";
import { counted, duration, ether, shortHex, whole } from "../format.ts";
import { useLive } from "../use-live.ts";

const DUTIES: Readonly<Record<string, string>> = {
  attestation: "Vote",
  proposal: "Block",
  payload: "Payload",
  sync_message: "Sync message",
  payload_vote: "Payload vote",
};
const STATUS_TONES: Readonly<Record<string, Tone>> = { active: "good", slashed: "bad" };
const RESULT_MARKS = { done: "✓", late: "~", missed: "✕" } as const;

function describe({ duty, slot, result, cause }: DutyView): string {
  return `${DUTIES[duty]} in slot ${whole(slot)}: ${result}${cause === undefined ? "" : `, ${cause}`}`;
}

function Row({ validator: { index, pubkey, status, balanceGwei, duties } }: { validator: ValidatorView }): VNode {
  const lapse = duties.findLast(({ cause }) => cause !== undefined);
  return (
    <tr>
      <td>
        {index} <span class="muted mono wide-only">{pubkey && shortHex(pubkey)}</span>
      </td>
      <td>
        <span class="duties">
          {duties.length === 0 && <span class="muted">None yet</span>}
          {duties.map((each) => (
            <span
              key={`${each.duty} ${each.slot}`}
              class={`duty ${each.result} ${each.duty}`}
              role="img"
              title={describe(each)}
              aria-label={describe(each)}
            >
              {RESULT_MARKS[each.result]}
            </span>
          ))}
        </span>
      </td>
      <td class="muted">{lapse === undefined ? "–" : describe(lapse)}</td>
      <td>
        <Badge tone={STATUS_TONES[status] ?? "plain"}>{status}</Badge>
      </td>
      <td class="number">{ether(balanceGwei)}</td>
    </tr>
  );
}

function Lapses({ lapses }: Pick<MonitorView, "lapses">): VNode {
  return (
    <ul class="lapses" aria-label="Latest late and missed duties">
      {lapses.slice(0, 4).map(({ duty, slot, result, cause, count, validators }) => (
        <li key={`${duty} ${slot} ${result} ${cause}`}>
          <Badge tone={result === "missed" ? "bad" : "warn"}>{result}</Badge>
          <span>
            {DUTIES[duty]} in slot {whole(slot)}: <strong>{cause}</strong>{" "}
            <span class="muted">
              (
              {count > validators.length
                ? counted(count, "validator")
                : `${count === 1 ? "validator" : "validators"} ${validators.join(", ")}`}
              )
            </span>
          </span>
        </li>
      ))}
    </ul>
  );
}

function Watched({ monitor, time }: { monitor: MonitorView; time: Status["time"] }): VNode {
  const [search, setSearch] = useState("");
  const isSearching = /^\d{1,15}$/.test(search);
  const found = useLive<ValidatorView[]>(isSearching ? `/cresset/v1/validators/${search}` : undefined);
  const rows = isSearching ? (found.data ?? []) : monitor.validators;
  const next = monitor.nextProposals.at(0);
  return (
    <>
      {monitor.lapses.length > 0 && <Lapses lapses={monitor.lapses} />}
      <div class="toolbar">
        <p class="muted">
          {next === undefined
            ? "No proposal is scheduled."
            : `Next proposal: validator ${next.validator} in slot ${whole(next.slot)}, ${next.slot === time.slot ? "now" : `in about ${duration(((next.slot - time.slot) * time.slotMs) / 1000)}`}.`}
        </p>
        <input
          type="search"
          inputMode="numeric"
          placeholder="Find by index"
          aria-label="Find a validator by its index"
          onInput={({ currentTarget }) => setSearch(currentTarget.value.trim())}
        />
      </div>
      <Table label="Watched validators" headings={["Validator", "Latest duties", "Latest lapse", "Status", "#Balance"]}>
        {rows.map((validator) => (
          <Row key={validator.index} validator={validator} />
        ))}
      </Table>
      {found.data?.length === 0 && <Empty>Validator {search} is not watched.</Empty>}
    </>
  );
}

export function Validators({ status: { monitor, time } }: { status: Status }): VNode {
  const counts = Object.entries(monitor?.counts ?? {}).filter(([, count]) => count > 0);
  const note =
    monitor && counts.length > 0
      ? [...counts.map(([status, count]) => `${whole(count)} ${status}`), ether(monitor.balanceGwei)].join(" · ")
      : undefined;
  return (
    <Card title="Validators" width="full" note={note}>
      {monitor === undefined && (
        <Empty>
          Start the node with <code>--validator-monitor-auto</code> to see your validators' duties here.
        </Empty>
      )}
      {monitor?.validators.length === 0 && (
        <Empty>No validator is watched yet. A client names its own within an epoch.</Empty>
      )}
      {monitor !== undefined && monitor.validators.length > 0 && <Watched monitor={monitor} time={time} />}
    </Card>
  );
}
