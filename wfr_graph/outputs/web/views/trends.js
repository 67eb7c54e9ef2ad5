// The tab with the timeline, and the families that are new, growing or fading.

import { go, openFamily } from "../core/address.js";
import { useAnswer } from "../core/answers.js";
import { h, menu } from "../core/dom.js";
import { colourOf, dateText, number, plural } from "../core/words.js";
import { familyRow, panel } from "./rows.js";

const STACKED = 6;
const LISTED = 100;
export const PERIODS = {
  day: "24 hours",
  week: "7 days",
  month: "30 days",
  "calendar-week": "calendar week",
  "calendar-month": "calendar month",
  quarter: "quarter",
  year: "year",
};

/** Each layer is `[colour, counts]`, and stands on those before it. */
function bars(kind, layers, totals, days) {
  const top = Math.max(1, ...totals);
  const column = (total, at) => {
    let reached = 0;
    return layers.map(([fill, counts]) => {
      const height = counts[at] / top;
      const title = h("title", `From ${days[at]}: ${number(counts[at])} of ${plural(total, "record")}`);
      reached += height;
      return h("rect", { x: at + 0.08, width: 0.84, y: 1 - reached, height, style: { fill } }, title);
    });
  };
  const frame = { viewBox: `0 0 ${totals.length} 1`, preserveAspectRatio: "none", "aria-hidden": true };
  return h(kind, frame, totals.map(column));
}

function whyNothing({ totals }, period, days) {
  if (!totals.length) return "No record with a date passes the filter.";
  if (!totals.at(-1)) return `No record that passes the filter dates from the ${period} that began on ${days.at(-1)}.`;
  return (
    totals.filter(Boolean).length < 2 &&
    "There is no earlier period to compare with. Try a shorter one. Without a column of dates, records date from " +
      "when they were stored."
  );
}

export const periodOf = ({ view, source }) => (Object.hasOwn(PERIODS, view.period) ? view.period : source.period);

export const periodMenu = (key) =>
  h(
    "label.inline",
    "Compare the latest",
    menu(Object.entries(PERIODS), key, (period) => go({ period }), { id: "period" }),
  );

export function Trends({ scene }) {
  const [{ source, filter, listed }, key] = [scene, periodOf(scene)];
  const answer = useAnswer([key, filter], async () => ({ key, ...(await source.trends(key, filter)) }));
  const bar = periodMenu(key);
  if (!answer.value) return panel({ bar, answer });

  const { trends, timeline } = answer.value;
  const { totals, families: counts } = timeline;
  const short = ["day", "week"].includes(answer.value.key) ? { day: "numeric", month: "short" } : undefined;
  const [period, days] = [PERIODS[answer.value.key], timeline.starts.map((start) => dateText(start, short))];
  const nothing = whyNothing(timeline, period, days);
  if (nothing) return panel({ bar, answer, status: nothing });

  const known = new Map([...trends, ...listed].map((each) => [each.family, each]));
  const row = (family, note) => {
    const spark = bars("svg.spark", [[colourOf(family), counts[family]]], counts[family], days);
    return familyRow(known.get(family) ?? { family }, note, () => openFamily(family), spark);
  };
  const flagged = trends.filter(({ family }) => counts[family]).slice(0, LISTED);
  const sum = (family) => counts[family].reduce((a, b) => a + b);
  const others = Object.keys(counts)
    .map(Number)
    .filter((family) => !trends.some((each) => each.family === family));
  others.sort((a, b) => sum(b) - sum(a));
  const stacked = (flagged.length ? flagged.map(({ family }) => family) : others).slice(0, STACKED);
  const rest = totals.map((total, at) => stacked.reduce((left, family) => left - counts[family][at], total));
  const layers = [...stacked.map((family) => [colourOf(family), counts[family]]), ["var(--line)", rest]];
  const axis = [days[0], `up to ${plural(Math.max(...totals), "record")} a period`, `from ${days.at(-1)}`];
  const latest = `the ${period} from ${days.at(-1)}`;
  return panel(
    { bar, answer, status: trends.length ? `What stands out in ${latest}` : `No family stands out in ${latest}.` },
    h(
      "div.timeline",
      bars("svg", layers, totals, days),
      h(
        "div.row.hint",
        axis.map((text) => h("span", text)),
      ),
    ),
    flagged.map(({ family, kind, recent, expected }) =>
      row(family, `${kind}: ${number(recent)}${kind === "new" ? "" : `, usually ${number(expected)}`}`),
    ),
    others.length > 0 && h("p.section.hint", "The largest families whose changes may be chance"),
    others.map((family) =>
      row(family, `now ${number(counts[family].at(-1))}, before ${number(counts[family].at(-2))}`),
    ),
  );
}
