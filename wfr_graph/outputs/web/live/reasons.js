// Two rows side by side, with what each column counts for their being one thing, or against it.

import { useAnswer } from "../core/answers.js";
import { h } from "../core/dom.js";
import { get } from "./service.js";

const cell = (value) => h("td", typeof value === "object" ? value && JSON.stringify(value) : String(value));

function verdict(weight) {
  if (weight === null) return h("td");
  const said = weight > 0 ? `for, +${weight}` : weight < 0 ? `against, −${-weight}` : "nothing";
  return h(weight < 0 ? "td.marked" : "td", said);
}

/** Records whose text has only one column get the `otherwise`. */
export function Reasons({ a, b, otherwise }) {
  const { value, current } = useAnswer([a, b], () => get("/explain", { a, b }));
  if (!current || !value?.fields.length) return otherwise;
  const weighed = value.fields[0].weight !== null;
  const row = ({ field, first, second, weight }) => h("tr", h("th", field), cell(first), cell(second), verdict(weight));
  return h(
    "div.reasons",
    h(
      "table",
      h("tr", h("td"), h("th", a), h("th", b), h(weighed ? "th" : "td", weighed && "Counts")),
      value.fields.map(row),
    ),
    weighed &&
      h(
        "p.hint",
        "Each point doubles or halves the odds that the two are the same, which start very low in a long list.",
        value.steps.length === 1 && ` In all, the chance is ${Math.round(100 * value.steps[0].resemblance)}%.`,
      ),
  );
}
