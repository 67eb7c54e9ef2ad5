// The panel under the tabs, and the rows that it lists.

import { useState } from "../vendor/hooks.js";
import { button, h } from "../core/dom.js";
import { colourOf, number, plural, shortened, titleOf } from "../core/words.js";

const PAGE = 100;
const LONG = 500;

/** With an `answer`, the rows are shown only as far as they are the answer to what the page now asks. */
export function panel({ bar, status, answer }, ...rows) {
  const failed = answer?.current && answer.error;
  const waiting = Boolean(answer && !answer.current);
  return [
    h("div", { id: "bar" }, bar),
    h("p.hint", { id: "status", "aria-live": "polite" }, failed ? failed.message : waiting ? "One moment…" : status),
    h(
      "div",
      { id: "list", role: "tabpanel", "aria-labelledby": "status", "aria-busy": waiting, tabIndex: 0 },
      failed ? h("div.choices.section", button("Try again", answer.retry)) : rows,
    ),
  ];
}

/** Returns how many rows to show, and a function that makes the button for more out of how many there are. */
export function useLimit() {
  const [limit, setLimit] = useState(PAGE);
  const more = (total) =>
    total > limit &&
    button(`Show more (${number(total - limit)} left)`, () => setLimit(limit + 4 * PAGE), { class: "more" });
  return [limit, more];
}

export const swatch = (background) => h("span.swatch", { style: { background } });

export function heading(family, note = plural(family.size, "record")) {
  const id = Number.isInteger(family.family) && family.family >= 0 ? `#${family.family} · ` : "";
  const name = h("span.name", titleOf(family));
  return h(
    "span.heading",
    swatch(family.colour ?? colourOf(family.family ?? family.theme)),
    name,
    h("span.size", id + note),
  );
}

export const example = ({ caption, id }) => h("span.example", shortened(caption || String(id), 160));

export function familyRow(family, note, onClick, ...details) {
  const key = family.family ?? `group-${family.rank ?? family.theme}`;
  return button([heading(family, note), details], onClick, { class: "family", key, "data-family": key });
}

/** A record's text, with its id and a line of `facts`. */
export function RecordText({ member: { id, caption }, note, facts, unfolds = true }) {
  const [whole, setWhole] = useState(false);
  const toggle = (event) => {
    event.preventDefault();
    setWhole(!whole);
  };
  return h(
    "span.text",
    h("span", whole ? caption : shortened(caption, LONG)),
    unfolds && caption.length > LONG && [" ", button(whole ? "Show less" : "Read all", toggle)],
    h("span.hint", note ? `${id} · ${note}` : id),
    facts && h("span.facts", facts),
  );
}

export const memberRow = (member, { box, ...more } = {}) =>
  h(box ? "label.member" : "div.member", { key: member.id }, box, h(RecordText, { member, ...more }));
