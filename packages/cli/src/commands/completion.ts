import { Argument, Command, type Option } from "commander";
import { examples } from "../flags/define-command.ts";

/** A command as a shell meets it. */
interface Place {
  /** Each way to spell it, without the program's name. */
  readonly paths: readonly string[];
  readonly commands: readonly Command[];
  readonly options: readonly Option[];
}

function placesOf(command: Command, paths: readonly string[] = [""]): Place[] {
  const spelt = (child: Command): string[] =>
    paths.flatMap((path) => [child.name(), ...child.aliases()].map((name) => `${path} ${name}`.trim()));
  const own = { paths, commands: command.commands, options: command.createHelp().visibleOptions(command) };
  return [own, ...command.commands.flatMap((child) => placesOf(child, spelt(child)))];
}

function bash(places: readonly Place[]): string {
  const pattern = (paths: readonly string[]): string => paths.map((path) => `"${path}"`).join("|");
  const cases = places.map(({ paths, commands, options }) => {
    const words = [...commands.map((each) => each.name()), ...options.map(({ long }) => long)];
    return `    ${pattern(paths)}) words="${words.join(" ")}" ;;`;
  });
  const valued = new Set(
    places.flatMap(({ options }) => options.flatMap(({ required, long }) => (required ? long : []))),
  );
  return `_cresset() {
  local place="" words="" word position
  # A value is left to the shell, which offers files.
  case "\${COMP_WORDS[COMP_CWORD-1]}" in ${[...valued].join("|")}) return ;; esac
  for ((position = 1; position < COMP_CWORD; position++)); do
    word="\${place:+$place }\${COMP_WORDS[position]}"
    case "$word" in ${pattern(places.slice(1).flatMap(({ paths }) => paths))}) place="$word" ;; esac
  done
  case "$place" in
${cases.join("\n")}
  esac
  COMPREPLY=($(compgen -W "$words" -- "\${COMP_WORDS[COMP_CWORD]}"))
}
complete -o default -F _cresset cresset`;
}

function fish(places: readonly Place[]): string {
  const quoted = (text: string): string => `'${text.replace(/[\\']/g, "\\$&")}'`;
  const lines = places.flatMap(({ paths, commands, options }) => {
    const steps =
      paths[0] === ""
        ? []
        : paths[0].split(" ").map((_, depth) => new Set(paths.map((path) => path.split(" ")[depth])));
    const seen = steps.map((names) => `__fish_seen_subcommand_from ${[...names].join(" ")}`);
    const unseen =
      commands.length === 0
        ? []
        : [`not __fish_seen_subcommand_from ${commands.flatMap((each) => [each.name(), ...each.aliases()]).join(" ")}`];
    const start = `complete -c cresset -n ${quoted([...seen, ...unseen].join("; and "))}`;
    return [
      ...commands.map((each) => `${start} -f -a ${each.name()} -d ${quoted(each.summary() || each.description())}`),
      ...options.map(
        ({ long = "", required, description }) =>
          `${start} -l ${long.slice(2)}${required ? " -r" : ""} -d ${quoted(description)}`,
      ),
    ];
  });
  return lines.join("\n");
}

const SCRIPTS: Readonly<Record<string, (places: readonly Place[]) => string>> = {
  bash,
  zsh: (places) => `autoload -U +X bashcompinit && bashcompinit\n${bash(places)}`,
  fish,
};

export function completionCommand(program: Command): Command {
  return new Command("completion")
    .summary("Print a script that completes commands and flags in a shell")
    .addArgument(new Argument("<SHELL>").choices(Object.keys(SCRIPTS)))
    .addHelpText(
      "after",
      examples(
        ["In ~/.bashrc, or with zsh in ~/.zshrc after compinit", "source <(cresset completion bash)"],
        ["For fish", "cresset completion fish > ~/.config/fish/completions/cresset.fish"],
      ),
    )
    .action((shell: string) => console.log(SCRIPTS[shell](placesOf(program))));
}
