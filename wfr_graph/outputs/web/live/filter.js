// The filter: the records with some values, from a first day to a last. It holds for every tab that lists records.

import { useState } from "../vendor/hooks.js";
import { go } from "../core/address.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { button, field, h, labelled, menu, tick, toggled } from "../core/dom.js";
import { number, shortened } from "../core/words.js";
import { halves, useFields } from "./collection.js";
import { ask, Form } from "./dialogs.js";
import { get } from "./service.js";

const OFFERED = 200;

const conditionText = (condition) => `${halves(condition)[0]}: ${shortened(halves(condition)[1], 60) || "(none)"}`;

function chip(text, remove) {
  return button(`${text} ×`, remove, { key: text, "aria-label": `Remove the filter ${text}`, "aria-pressed": true });
}

function Values({ name, where, setWhere }) {
  const [typed, setTyped] = useState("");
  const query = { field: name, containing: typed || undefined, count: OFFERED };
  const { value: found, error } = useAnswer(query, () => get("/values", query), { delay: 150, follows: false });
  const offer = ({ value, count }) => {
    const condition = `${name}=${value}`;
    const text = [
      h("span", shortened(value, 60) || "(none)"),
      h("span.hint", { "aria-hidden": true }, ` ${number(count)}`),
    ];
    return tick(text, where.includes(condition), (on) => setWhere(toggled(where, condition, on)), { key: value });
  };
  const values = found?.values.toSorted((a, b) => a.value.localeCompare(b.value, "en", { numeric: true })) ?? [];
  const partial = found?.total > values.length;
  return h(
    "fieldset",
    h("legend", "Has one of these values"),
    (typed || found?.total > 20) &&
      field(typed, setTyped, { type: "search", "aria-label": "Find a value", placeholder: "Find a value" }),
    h("div.ticks", values.map(offer)),
    h(
      "p.hint",
      error?.message ??
        (partial && `These are the ${OFFERED} commonest of ${number(found.total)}. Type to find others.`),
    ),
  );
}

function FilterForm({ filter, done }) {
  const timed = collectionNow.use().settings.time_field;
  const fields = (useFields().value ?? []).filter(({ name }) => name !== timed).sort((a, b) => b.recurs - a.recurs);
  const [[draft, setDraft], [picked, pick]] = [useState(filter), useState(halves(filter.where[0] ?? "")[0])];
  const name = fields.some((each) => each.name === picked) ? picked : fields[0]?.name;
  const set = (key) => (value) => setDraft({ ...draft, [key]: value });
  const { where, since, last } = draft;
  return h(
    Form,
    { action: "Apply", done, submit: () => go(draft) },
    name &&
      labelled(
        "Field",
        menu(
          fields.map((each) => [each.name]),
          name,
          pick,
        ),
      ),
    name && h(Values, { key: name, name, where, setWhere: set("where") }),
    h(
      "div.choices.chips",
      where.map((each) => chip(conditionText(each), () => set("where")(toggled(where, each, false)))),
    ),
    labelled(
      timed ? `From this day on, by ${timed}` : "Stored from this day on",
      field(since, set("since"), { type: "date" }),
    ),
    labelled("Up to and including this day", field(last, set("last"), { type: "date", min: since })),
  );
}

export function filterBar({ view, filter, stop }) {
  const { where, since, last } = filter;
  const remove = (changes) => () => {
    document.getElementById("filter").focus();
    go(changes);
  };
  return (
    stop === null &&
    ["families", "summary", "trends", "breakdown"].includes(view.tab) &&
    h(
      "div.choices.chips",
      { id: "slice" },
      button("Filter…", () => ask("Show only some records", FilterForm, { filter }), { id: "filter" }),
      where.map((each) => chip(conditionText(each), remove({ where: toggled(where, each, false) }))),
      since && chip(`since ${since}`, remove({ since: "" })),
      last && chip(`up to ${last}`, remove({ last: "" })),
    )
  );
}
