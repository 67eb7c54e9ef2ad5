// The tab with the timeline, and the families that are new, growing or fading.

const STACKED = 6;
const PERIODS = {
  day: "24 hours", week: "7 days", month: "30 days",
  "calendar-week": "calendar week", "calendar-month": "calendar month", quarter: "quarter", year: "year",
};

const dayText = (time) => (["day", "week"].includes(state.period) ? dateText(time, { day: "numeric", month: "short" }) : dateText(time));

// Each layer is [colour, counts], and stands on those before it.
function bars(layers, totals, starts, className) {
  const svg = document.createElementNS(byId("curve").namespaceURI, "svg");
  const top = Math.max(1, ...totals);
  for (const [name, value] of Object.entries({ class: className, viewBox: `0 0 ${totals.length} 1`, preserveAspectRatio: "none", "aria-hidden": true })) {
    svg.setAttribute(name, value);
  }
  totals.forEach((total, at) => {
    let height = 0;
    for (const [fill, counts] of layers) {
      height += counts[at] / top;
      const bar = shape(svg, "rect", { x: at + 0.08, width: 0.84, y: 1 - height, height: counts[at] / top, fill });
      shape(bar, "title", {}, `From ${dayText(starts[at])}: ${number(counts[at])} of ${plural(total, "record")}`);
    }
  });
  return svg;
}

function periodMenu() {
  const onchange = ({ target }) => {
    state.period = target.value;
    drawPanel();
  };
  return element("label", "inline", "Compare the latest", menu(Object.entries(PERIODS), state.period, { id: "period", onchange }));
}

async function drawTrends(current) {
  byId("bar").replaceChildren(periodMenu());
  keepFocus();
  const { trends, timeline, refusal } = await Promise.resolve(source.trends(state.period)).catch((error) => {
    if (error.status !== 422) throw error;
    return { refusal: error.message };
  });
  const period = PERIODS[state.period];
  if (!current()) return;
  if (refusal) return showPanel(refusal);
  const { starts, totals, families: counts } = timeline;
  if (state.last && !totals.length) return showPanel("No record dates from before the last day of the filter.");
  if (totals.at(-1) === 0) {
    return showPanel(`No record dates from the ${period} that began on ${dayText(starts.at(-1))}. Filter by an earlier last day.`);
  }
  if (totals.filter(Boolean).length < 2) {
    return showPanel(`There is no earlier period to compare with. Try a shorter one. Unless a column of dates was chosen (time_field), records date from when they were stored.`);
  }
  const summaries = new Map([...trends, ...state.summaries].map((each) => [each.family, each]));
  const row = (id, note) => {
    const family = { ...summaries.get(id), family: id, colour: colourOf(id) };
    const made = button(heading(family, note), () => openFamily(id), "family");
    made.append(bars([[family.colour, counts[id]]], counts[id], starts, "spark"));
    return made;
  };
  const flagged = trends.map((trend) => trend.family).filter((id) => counts[id]);
  const sum = (id) => counts[id].reduce((a, b) => a + b);
  const others = Object.keys(counts).map(Number).filter((id) => !flagged.includes(id)).sort((a, b) => sum(b) - sum(a));
  const stacked = (flagged.length ? flagged : others).slice(0, STACKED);
  const rest = totals.map((total, at) => stacked.reduce((left, id) => left - counts[id][at], total));
  const layers = [...stacked.map((id) => [colourOf(id), counts[id]]), [cssColour("--line"), rest]];
  const axis = [dayText(starts[0]), `up to ${plural(Math.max(...totals), "record")} a period`, `from ${dayText(starts.at(-1))}`];
  const latest = `the ${period} from ${dayText(starts.at(-1))}`;
  showPanel(
    trends.length ? `What stands out in ${latest}` : `No family stands out in ${latest}.`,
    element("div", "timeline", bars(layers, totals, starts, ""), element("div", "row hint", ...axis.map((text) => element("span", "", text)))),
    ...trends.filter((trend) => counts[trend.family]).slice(0, PAGE).map((trend) =>
      row(trend.family, `${trend.kind}: ${number(trend.recent)}${trend.kind === "new" ? "" : `, usually ${number(Math.round(trend.expected))}`}`)),
    element("p", "section hint", "The largest families whose changes may be chance"),
    ...others.map((id) => row(id, `now ${number(counts[id].at(-1))}, before ${number(counts[id].at(-2))}`)),
  );
}

tabs.trends = { title: "Trends", draw: drawTrends };
