// The summary for a reader who touches nothing: the themes with their topics, and what has changed. It prints well.

import { openFamily } from "../core/address.js";
import { useAnswer } from "../core/answers.js";
import { button, h } from "../core/dom.js";
import { colourOf, dateText, number, plural, shortened, titleOf } from "../core/words.js";
import { examples, underThemes } from "./families.js";
import { panel, swatch } from "./rows.js";
import { PERIODS, periodMenu, periodOf } from "./trends.js";

const TOPICS = 8;
const QUOTED = 3;
const NEWS = 8;
const SAID = { new: "is new", growing: "is growing", fading: "is fading" };

const signed = (change) => (change ? `${change > 0 ? "+" : "−"}${number(Math.abs(change))}` : "0");
const link = (family) => button(titleOf(family), () => openFamily(family.family), { class: "link" });

/** Returns a function that makes a table. Each of its lines is `[title, families]`, and counts those together. */
function tables(records, latest, period) {
  const line = ([title, families]) => {
    const sum = (count) => families.reduce((total, each) => total + (count(each) ?? 0), 0);
    const [size, before, now] = [sum((f) => f.size), ...[0, 1].map((at) => sum((f) => latest?.[f.family]?.[at]))];
    const figures = [number(size), `${((100 * size) / records).toFixed(1)}%`];
    if (latest) figures.push(number(before), number(now), signed(now - before));
    return h("tr", h("th", { scope: "row" }, title), ...figures.map((text) => h("td", text)));
  };
  const heads = ["Records", "Share", ...(latest ? ["Before", `Latest ${period}`, "Change"] : [])];
  return (what, lines) =>
    h(
      "table",
      h("thead", h("tr", ...[what, ...heads].map((text) => h("th", { scope: "col" }, text)))),
      h("tbody", lines.map(line)),
    );
}

function news(trends, known, period, start) {
  const item = ({ kind, recent, expected, ...trend }) => {
    const usually = kind === "new" ? "" : `, where ${number(expected)} would be usual`;
    return h("li", link(known.get(trend.family) ?? trend), ` ${SAID[kind]}: ${plural(recent, "record")}${usually}.`);
  };
  const ordered = trends.toSorted((a, b) => (b.kind === "new") - (a.kind === "new"));
  return h(
    "section",
    h("h2", `What is new in the ${period} from ${dateText(start)}`),
    trends.length
      ? h("ul", ordered.slice(0, NEWS).map(item))
      : h("p", "No topic's share of the records has changed by more than chance."),
  );
}

function themeSection(theme, scene, table) {
  const [shown, rest] = [theme.families.slice(0, TOPICS), theme.families.slice(TOPICS)];
  const about = ({ description }) => description && h("span.facts", description);
  const lines = shown.map((each) => [[link(each), about(each)], [each]]);
  if (rest.length) lines.push([plural(rest.length, "smaller topic"), rest]);
  // Each of the largest topics gives a text, before any gives a second.
  const texts = shown.map((each) => examples(scene, each));
  const quotes = [0, 1].flatMap((at) => texts.map((own, of) => [own[at]?.caption, shown[of]])).filter(([text]) => text);
  return h(
    "section",
    { key: theme.theme },
    h("h2", titleOf(theme)),
    theme.description && h("p", theme.description),
    table("Topic", lines),
    quotes.slice(0, QUOTED).map(([text, topic]) => h("blockquote", `“${shortened(text, 200)}” (${titleOf(topic)})`)),
  );
}

export function Summary({ scene }) {
  const { source, filter, level, answer } = scene;
  const key = periodOf(scene);
  // Where there is nothing to compare with, the summary goes without changes.
  const ask = async () => ({ key, ...(await source.trends(key, filter)) });
  const changes = useAnswer([key, filter], ask);
  const bar = h(
    "div.choices",
    periodMenu(key),
    button("Print", () => print()),
  );
  if (!level || !changes.current) return panel({ bar, answer: level ? changes : answer });

  const { trends, timeline, latest } = changes.value ?? {};
  const compared = timeline?.totals.filter(Boolean).length > 1;
  const [themes, period] = [underThemes(level.families, level.themes), PERIODS[key]];
  const table = tables(level.records, compared && latest, period);
  const topics = themes.reduce((sum, { families }) => sum + families.length, 0);
  const lines = themes.map((each) => [[swatch(colourOf(each.families[0].family)), titleOf(each)], each.families]);
  if (level.outliers) lines.push([[swatch(colourOf(-1)), "In no topic"], level.families.slice(-1)]);
  lines.push([h("strong", "All records"), level.families]);
  const status = [
    `They fall into ${plural(themes.length, "theme")} and ${plural(topics, "topic")}.`,
    compared
      ? `This compares the ${period} from ${dateText(timeline.starts.at(-1))} with the ${period} before.`
      : (changes.error?.message ?? "They all date from one period."),
  ];
  return panel(
    { bar, answer, status: status.join(" ") },
    h(
      "article",
      { id: "summary" },
      h("section", h("h2", "The themes"), table("Theme", lines)),
      compared && news(trends, new Map(level.families.map((f) => [f.family, f])), period, timeline.starts.at(-1)),
      themes.map((theme) => themeSection(theme, scene, table)),
    ),
  );
}
