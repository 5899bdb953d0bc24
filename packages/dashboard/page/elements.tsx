// The small pieces that the cards share.
import type { ComponentChildren, VNode } from "preact";

export type Tone = "good" | "warn" | "bad" | "plain";

export function Card(props: {
  title: string;
  note?: ComponentChildren;
  width: "half" | "full" | "third";
  children: ComponentChildren;
}): VNode {
  return (
    <section class={`card ${props.width}`} aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        {props.note !== undefined && <p>{props.note}</p>}
      </header>
      {props.children}
    </section>
  );
}

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Empty({ children }: { children: ComponentChildren }): VNode {
  return <p class="empty-note">{children}</p>;
}

export function Bar({ label, text, share, tone }: { label: string; text: string; share: number; tone: Tone }): VNode {
  return (
    <label class="bar">
      <span>{label}</span>
      <span class="muted">{text}</span>
      <progress class={tone} value={Math.min(1, Math.max(0, share))} />
    </label>
  );
}

export function Legend({ items }: { items: readonly (readonly [className: string, label: string])[] }): VNode {
  return (
    <ul class="legend">
      {items.map(([className, label]) => (
        <li key={label}>
          <span class={`swatch ${className}`} />
          {label}
        </li>
      ))}
    </ul>
  );
}

/** A table that scrolls within its card. Headings that begin with `#` are of numbers. */
export function Table({
  label,
  headings,
  children,
}: {
  label: string;
  headings: readonly string[];
  children: ComponentChildren;
}): VNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: what scrolls must take the focus, or a keyboard cannot scroll it
    <section class="scroll" aria-label={label} tabIndex={0}>
      <table>
        <thead>
          <tr>
            {headings.map((heading) => (
              <th key={heading} scope="col" class={heading.startsWith("#") ? "number" : undefined}>
                {heading.replace("#", "")}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </section>
  );
}
