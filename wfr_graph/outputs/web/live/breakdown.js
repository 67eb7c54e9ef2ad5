// The tab that shows each family by a field, and marks what is unusual.

import { ALL_FAMILIES, go, openFamily } from "../core/address.js";
import { useAnswer } from "../core/answers.js";
import { h, menu } from "../core/dom.js";
import { colourOf, number, plural, shortened } from "../core/words.js";
import { familyRow, panel, swatch, useLimit } from "../views/rows.js";
import { MOST, sliceOf, useFields } from "./collection.js";
import { get } from "./service.js";

const COLOURED = 7;
const FEW = 5;

const valueText = (value) => value ?? "(none)";
const decimal = (value) => value.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const marked = ({ cells }) => cells.filter((cell) => cell.unusual).sort((a, b) => b.surprise - a.surprise);
const oddness = (row) =>
  Math.max(0, ...[row.mean, ...row.cells].filter((x) => x?.unusual).map((x) => Math.abs(x.surprise)));

// The mean of a few records says little, so those families come last.
const thin = ({ mean }) => (mean ? Number(mean.count < FEW) : 2);
const byMean = (sign) => (a, b) => thin(a) - thin(b) || sign * (a.mean?.value - b.mean?.value) || 0;
const RANKINGS = {
  unusual: ["the unusual first", (a, b) => oddness(b) - oddness(a)],
  largest: ["the largest first", () => 0],
  low: ["the lowest mean first", byMean(1)],
  high: ["the highest mean first", byMean(-1)],
};

function coloursOf(families, numeric) {
  const totals = new Map();
  for (const { value, count } of families.flatMap((row) => row.cells)) {
    totals.set(value, (totals.get(value) ?? 0) + count);
  }
  const common = [...totals.keys()].sort((a, b) => totals.get(b) - totals.get(a)).slice(0, COLOURED);
  if (numeric) common.sort((a, b) => (a === null) - (b === null) || a - b);
  const shade = (share) => `oklch(${35 + 55 * share}% 0.12 ${290 - 170 * share})`;
  return common.map((value, at) => [
    value,
    value === null ? colourOf(-1) : numeric ? shade(at / common.length) : colourOf(at),
  ]);
}

function breakdownRow(row, colours) {
  const { family, mean, cells, size } = row;
  const parts = colours.map(([value, colour]) => [colour, cells.find((cell) => cell.value === value)?.count ?? 0]);
  parts.push(["var(--line)", size - parts.reduce((sum, [, count]) => sum + count, 0)]);
  const stack = parts
    .filter(([, count]) => count > 0)
    .map(([background, flex]) => h("span", { style: { background, flex } }));
  const cellText = ({ value, count }) => `${valueText(value)}: ${number(count)}`;
  const found = mean?.unusual
    ? [`${mean.surprise > 0 ? "▲ Higher" : "▼ Lower"} than the overall ${decimal(mean.expected)}`]
    : marked(row)
        .slice(0, 3)
        .map((cell) => `${cell.surprise > 0 ? "▲" : "▼"} ${cellText(cell)}, usually ${number(cell.expected)}`);
  return familyRow(
    row,
    undefined,
    () => (family === null ? go(ALL_FAMILIES) : openFamily(family)),
    cells.length > 0 && h("span.stack", stack),
    h(
      "span.example",
      mean
        ? `mean ${decimal(mean.value)}, of ${plural(mean.count, "value")}`
        : cells.slice(0, 5).map(cellText).join(" · "),
    ),
    found.map((text) => h("span.example.marked", text)),
  );
}

export function Breakdown({ scene: { view, filter, level } }) {
  const [fields, [limit, more]] = [useFields(), useLimit()];
  const by = view.by || (fields.value?.find(({ recurs }) => recurs) ?? fields.value?.[0])?.name;
  const ofThemes = view.of === "themes" && Boolean(level?.themes.length);
  const query = { field: by, themes: ofThemes, values: 30, count: MOST, ...sliceOf(filter) };
  const answer = useAnswer(query, async () => (by ? (await get("/breakdown", query)).families : []));
  if (!by) return panel({ answer: fields, status: "These records have no fields beside their text." });

  const families = answer.value ?? [];
  const numeric = families.some((row) => row.mean);
  const offered = Object.entries(RANKINGS)
    .slice(0, numeric ? 4 : 2)
    .map(([key, [text]]) => [key, text]);
  const ranking = offered.some(([key]) => key === view.sort) ? view.sort : "unusual";
  const [colours, odd] = [coloursOf(families, numeric), families.filter(oddness).length];
  const [one, many] = ofThemes ? ["theme", "themes"] : ["family", "families"];
  const names = (fields.value ?? []).map(({ name }) => [name]);
  const bar = [
    h(
      "div.choices",
      h(
        "span.inline",
        level?.themes.length
          ? menu(
              [
                ["", "Each family"],
                ["themes", "Each theme"],
              ],
              view.of,
              (of) => go({ of }),
              { "aria-label": "Rows" },
            )
          : "Each family",
        " by",
        menu(names, by, (name) => go({ by: name }), { "aria-label": "Field" }),
      ),
      h(
        "span.inline",
        menu(offered, ranking, (sort) => go({ sort }), { "aria-label": "Order" }),
      ),
    ),
    h(
      "div.legend.hint",
      colours.map(([value, colour]) => h("span", swatch(colour), shortened(valueText(value), 24))),
    ),
  ];
  const status = [
    `${plural(
      families.reduce((sum, row) => sum + row.size, 0),
      "record is",
      "records are",
    )} in a family.`,
    `${odd ? plural(odd, `${one} differs`, `${many} differ`) : `No ${one} differs`} from the rest by more than chance.`,
    ["low", "high"].includes(ranking) ? `Those with fewer than ${FEW} values come last.` : "",
  ].join(" ");
  const rows = families
    .toSorted(RANKINGS[ranking][1])
    .slice(0, limit)
    .map((row) => breakdownRow(row, colours));
  return panel({ bar, answer, status }, rows, more(families.length));
}
