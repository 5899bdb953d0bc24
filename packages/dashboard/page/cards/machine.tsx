// The three small cards: how far the node has come, what it keeps, and what it runs on.
import type { VNode } from "preact";
import type { Status } from "../../src/status.ts";
import { Badge, Bar, Card, Empty, Legend } from "../elements.tsx";
import { bytes, counted, foreign, millis, whole } from "../format.ts";

const ENOUGH_PEERS = 3;

export function Sync({ status: { sync, time, engines } }: { status: Status }): VNode {
  const { state, headSlot, firstSlot, backfill } = sync;
  const isSynced = state === "synced";
  const left = Math.max(backfill.blocks, backfill.sidecars);
  return (
    <Card title="Sync and execution" width="third">
      <Bar
        label={isSynced ? "Synced" : state === "syncing" ? "Syncing" : "Stalled"}
        text={isSynced ? `slot ${whole(headSlot)}` : `${counted(time.slot - headSlot, "slot")} to go`}
        share={isSynced ? 1 : (headSlot - firstSlot) / (time.slot - firstSlot)}
        tone={isSynced ? "good" : "warn"}
      />
      <p class="pair">
        <span>History</span>
        <span class="muted">{left === 0 ? "Nothing to backfill" : `${counted(left, "slot")} to backfill`}</span>
      </p>
      {engines.length === 0 && <Empty>No execution client.</Empty>}
      {engines.map(({ endpoint, client, status, trouble }) => (
        <p key={endpoint} class="pair">
          <span>
            {endpoint}
            <br />
            <bdi class="muted">{foreign(client ?? "")}</bdi>
          </span>
          <Badge
            tone={
              status === "offline" ? "bad" : trouble !== undefined ? "warn" : status === "online" ? "good" : "plain"
            }
          >
            {trouble ?? status}
          </Badge>
        </p>
      ))}
    </Card>
  );
}

export function Columns({ status: { columns } }: { status: Status }): VNode {
  const ours = columns?.filter(({ isOurs }) => isOurs) ?? [];
  const bare = ours.filter(({ peers }) => peers === 0).length;
  const note = columns && `${ours.length} kept${bare > 0 ? `, ${bare} with no peer` : ""}`;
  return (
    <Card title="Columns" width="third" note={note}>
      {columns === undefined ? (
        <Empty>Columns begin with Fulu.</Empty>
      ) : (
        <>
          <div class="column-grid" role="img" aria-label={note}>
            {columns.map(({ isOurs, peers }, index) => (
              <span
                key={index}
                class={`column ${peers === 0 ? "none" : peers < ENOUGH_PEERS ? "few" : "many"}${isOurs ? " ours" : ""}`}
                title={`Column ${index}: ${counted(peers, "peer")}`}
              />
            ))}
          </div>
          <Legend
            items={[
              ["column none", "No peer"],
              ["column few", "1 or 2"],
              ["column many", "3 or more"],
              ["column none ours", "Kept here"],
            ]}
          />
        </>
      )}
    </Card>
  );
}

export function Resources({ status: { resources, time, problems } }: { status: Status }): VNode {
  const { memoryBytes, memoryBudget, diskFree, diskTotal } = resources;
  const isDiskShort = problems.some(({ code }) => code.startsWith("disk"));
  return (
    <Card title="Machine" width="third">
      <Bar
        label="Memory"
        text={`${bytes(memoryBytes)} of ${bytes(memoryBudget)}`}
        share={memoryBytes / memoryBudget}
        tone={memoryBytes > memoryBudget ? "warn" : "plain"}
      />
      {diskFree !== undefined && diskTotal !== undefined && (
        <Bar
          label="Disk"
          text={`${bytes(diskFree)} free of ${bytes(diskTotal)}`}
          share={1 - diskFree / diskTotal}
          tone={isDiskShort ? "bad" : "plain"}
        />
      )}
      <p class="pair">
        <span>Clock against peers</span>
        <span class="muted">{time.clockOffsetMs === undefined ? "Too few heard" : millis(time.clockOffsetMs)}</span>
      </p>
    </Card>
  );
}
