import { Choices, KeyInventory, Layout, realDisk } from "@cresset/validator";
import type { Command } from "commander";
import { defineCommand } from "../../flags/define-command.ts";
import { PLACE_FLAGS, placeOf, SOURCE_FLAGS } from "../../flags/key-flags.ts";
import { printable } from "../../logs/text-line.ts";

export function listCommand(): Command {
  return defineCommand("list", { ...PLACE_FLAGS, validatorsDir: SOURCE_FLAGS.validatorsDir }, async (values) => {
    const layout = new Layout(placeOf(values).datadir);
    const inventory = new KeyInventory(layout, values, await Choices.open(realDisk, layout.choices));
    const local = inventory.keystores.map(({ name, path }) => ({ name, place: path }));
    const remote = [...inventory.remoteKeys].map(([name, url]) => ({ name, place: new URL(url).origin }));
    for (const { name, place } of [...local, ...remote]) {
      const state = (name && inventory.exclusionOf(name)) ?? "enabled";
      console.log(printable(`${name ?? "(named only inside)"} ${state} ${place}`));
    }
    for (const { message } of inventory.problems) console.error(`warning: ${printable(message)}`);
    if (local.length + remote.length === 0)
      console.error(`There are no keys in ${values.validatorsDir ?? layout.keys}.`);
  }).description("List keys, without opening them");
}
