import type { Chain } from "@cresset/chain";
import { toHex } from "@cresset/crypto";
import { CAUSES, type DutyResult, type ValidatorMonitor } from "@cresset/watch";
import type { DutyView, MonitorView, ValidatorView } from "./status.ts";

const VALIDATORS_SHOWN = 100;
const LAPSES_SHOWN = 12;

function dutyView({ duty, slot, result, cause }: Omit<DutyResult, "validator">): DutyView {
  return { duty, slot, result, cause: cause && CAUSES[cause] };
}

/** Those of the watched among `indices`. */
export function validatorViews(
  { head }: Chain,
  { list, report }: ValidatorMonitor,
  indices: readonly number[],
): ValidatorView[] {
  const { validators } = head.state;
  return indices
    .filter((index) => list.all.has(index))
    .map((index) => ({
      index,
      pubkey: index < validators.length ? toHex(validators.pubkey(index)) : undefined,
      status: report.statusOf(index),
      balanceGwei: report.balanceOf(index),
      duties: report.resultsOf(index).map(dutyView),
    }));
}

export function monitorView(chain: Chain, monitor: ValidatorMonitor): MonitorView {
  const { list, report } = monitor;
  const lapses = report.lapses.toSorted((left, right) => right.slot - left.slot);
  const shown = new Set(lapses.flatMap(({ validators }) => validators).slice(0, VALIDATORS_SHOWN));
  for (const index of list.all.keys()) {
    if (shown.size >= VALIDATORS_SHOWN) break;
    shown.add(index);
  }
  return {
    counts: report.census(),
    balanceGwei: report.totalBalance,
    overdueVotes: monitor.overdueVotes,
    validators: validatorViews(chain, monitor, [...shown]),
    lapses: lapses
      .slice(0, LAPSES_SHOWN)
      .map((lapse) => ({ ...dutyView(lapse), count: lapse.count, validators: lapse.validators })),
    nextProposals: monitor.nextProposals,
  };
}
