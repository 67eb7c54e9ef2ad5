// The tab that shows each family by a field, and marks what is unusual.

const COLOURED = 7;
const FEW = 5;

const valueText = ({ value }) => value ?? "(none)";
const decimal = (value) => value.toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const marked = ({ cells }) => cells.filter((cell) => cell.unusual).sort((a, b) => b.surprise - a.surprise);
const oddness = (row) => Math.max(row.mean?.unusual ? Math.abs(row.mean.surprise) : 0, ...marked(row).map((cell) => Math.abs(cell.surprise)));
// The mean of a few records says little, so those families come last.
const byMean = (sign) => (a, b) => ((a.mean?.count ?? 0) < FEW) - ((b.mean?.count ?? 0) < FEW) || sign * (a.mean?.value - b.mean?.value) || !a.mean - !b.mean;
const RANKINGS = {
  unusual: ["the unusual first", (a, b) => oddness(b) - oddness(a)],
  largest: ["the largest first", () => 0],
  low: ["the lowest mean first", byMean(1)],
  high: ["the highest mean first", byMean(-1)],
};

function coloured(className, colour, style = {}) {
  const made = element("span", className);
  Object.assign(made.style, { background: colour, ...style });
  return made;
}

function breakdownRow(row, colours) {
  const { mean, cells, size } = row;
  const note = `${mean ? `mean ${decimal(mean.value)} · ` : ""}${plural(size, "record")}`;
  const made = button(heading({ ...row, colour: colourOf(row.family) }, note), () => openFamily(row.family), "family");
  const parts = [...colours].map(([value, colour]) => [colour, cells.find((cell) => cell.value === value)?.count ?? 0]);
  parts.push([cssColour("--line"), size - parts.reduce((sum, [, count]) => sum + count, 0)]);
  if (cells.length) made.append(element("span", "stack", ...parts.filter(([, count]) => count > 0).map(([colour, count]) => coloured("", colour, { flex: count }))));
  const found = mean?.unusual
    ? [`${mean.surprise > 0 ? "▲ Higher" : "▼ Lower"} than the overall ${decimal(mean.expected)}`]
    : marked(row).slice(0, 3).map((cell) => `${cell.surprise > 0 ? "▲" : "▼"} ${valueText(cell)}: ${number(cell.count)}, usually ${number(Math.round(cell.expected))}`);
  made.append(...found.map((text) => element("span", "example marked", text)));
  if (!mean) made.append(element("span", "example", cells.slice(0, 5).map((cell) => `${valueText(cell)}: ${number(cell.count)}`).join(" · ")));
  return made;
}

async function drawBreakdown(current) {
  if (!live.fields.length) return showPanel("These records have no fields beside their text.");
  const field = state.by || (live.fields.find(({ recurs }) => recurs) ?? live.fields[0]).name;
  const choose = (set) => ({ target }) => {
    set(target.value);
    drawPanel();
  };
  const fields = menu(live.fields.map(({ name }) => [name]), field, { id: "by", onchange: choose((value) => (state.by = value)) });
  byId("bar").replaceChildren(element("div", "choices", element("label", "inline", "Each family by", fields)));
  showPanel("Counting…");
  const { families } = await api(withSlice("/breakdown", { field, values: 30 }));
  if (!current()) return;
  const numeric = families.some((row) => row.mean);
  const offered = Object.entries(RANKINGS).slice(0, numeric ? 4 : 2).map(([key, [text]]) => [key, text]);
  const ranking = offered.some(([key]) => key === state.ranking) ? state.ranking : "unusual";
  const totals = new Map();
  for (const { value, count } of families.flatMap((row) => row.cells)) totals.set(value, (totals.get(value) ?? 0) + count);
  const common = [...totals.keys()].sort((a, b) => totals.get(b) - totals.get(a)).slice(0, COLOURED);
  if (numeric) common.sort((a, b) => (a === null) - (b === null) || a - b);
  const shade = (at) => (numeric ? `oklch(${35 + (55 * at) / common.length}% 0.12 ${290 - (170 * at) / common.length})` : colourOf(at));
  const colours = new Map(common.map((value, at) => [value, value === null ? cssColour("--outlier") : shade(at)]));
  byId("bar").firstChild.append(element("span", "inline", menu(offered, ranking, { id: "ranking", ariaLabel: "Order", onchange: choose((value) => (state.ranking = value)) })));
  byId("bar").append(element("div", "legend hint", ...[...colours].map(([value, colour]) => element("span", "", coloured("swatch", colour), shortened(valueText({ value }), 24)))));
  const odd = families.filter(oddness).length;
  showPanel(
    `${plural(families.reduce((sum, row) => sum + row.size, 0), "record")}. ${odd ? `${plural(odd, "family differs", "families differ")}` : "No family differs"} from the rest by more than chance.`
      + (["low", "high"].includes(ranking) ? ` Those with fewer than ${FEW} records come last.` : ""),
    ...families.sort(RANKINGS[ranking][1]).slice(0, state.limit).map((row) => breakdownRow(row, colours)),
    ...moreRow(families.length - state.limit),
  );
}

tabs.breakdown = { title: "Breakdown", draw: drawBreakdown };
