// The report, whose data is in the page itself.

import { render } from "./vendor/preact.js";
import { go } from "./core/address.js";
import { h, keepFocus } from "./core/dom.js";
import { Atlas } from "./map/map.js";
import { sampleOf } from "./map/sample.js";
import { Families } from "./views/families.js";
import { browser, header, searchBox } from "./views/frame.js";
import { Level } from "./views/level.js";
import { useScene } from "./views/scene.js";
import { Summary } from "./views/summary.js";
import { Trends } from "./views/trends.js";

const given = JSON.parse(document.getElementById("data").textContent);
const sample = sampleOf(given.overview);
const searchable = sample.rows.map((row) => `${sample.id[row]}\n${sample.text[row]}`.toLowerCase());

const source = {
  // Without an answer about the typed text, the scene counts its matches in the sample.
  families: ({ typed }) => (typed ? null : { ...sample.counts, families: given.families }),
  within: ({ typed }) => searchable.map((text) => text.includes(typed.toLowerCase())),
  themes: () => given.themes,
  // A slice that is too short for a period has the reason in place of its trends.
  trends: (period) =>
    given.trends[period].timeline ? given.trends[period] : Promise.reject(Error(given.trends[period])),
  period: given.period,
};

const { where = {}, ...bounds } = given.slice;
const conditions = [...Object.entries(where), ...Object.entries(bounds)].map(
  ([name, value]) => `${name}: ${[value].flat().join(" or ")}`,
);
const tabs = {
  ...(given.themes.length && { summary: ["Summary", Summary] }),
  families: ["Families", Families],
  trends: ["Trends", Trends],
};

function Report() {
  const scene = useScene(source, sample);
  const search = searchBox(scene, { placeholder: "Search names, texts and ids" });
  const reading = tabs.summary && scene.view.tab === "summary";
  const limits = [
    conditions.length && `only those with ${conditions.join(", ")}`,
    !reading && sample.rows.length < sample.counts.records && "the search covers the map's sample",
    !reading && sample.longest && `texts are cut to ${sample.longest} characters`,
  ];
  return [
    header(document.title, scene, limits.filter(Boolean).join(" · ")),
    h(
      "main",
      browser(tabs, scene, search),
      !reading && [h(Atlas, { scene }), h(Level, { scene, published: sample.counts.count })],
    ),
  ];
}

if (tabs.summary && !location.href.includes("#")) go({ tab: "summary" }, false);
keepFocus();
render(h(Report), document.getElementById("page"));
