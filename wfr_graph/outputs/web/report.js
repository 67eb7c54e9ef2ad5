// The report, whose data is in the page itself.

import { render } from "./vendor/preact.js";
import { h, keepFocus } from "./core/dom.js";
import { Atlas } from "./map/map.js";
import { sampleOf } from "./map/sample.js";
import { Families } from "./views/families.js";
import { browser, header, searchBox } from "./views/frame.js";
import { Level } from "./views/level.js";
import { useScene } from "./views/scene.js";
import { Trends } from "./views/trends.js";

const given = JSON.parse(document.getElementById("data").textContent);
const sample = sampleOf(given.overview);
const searchable = sample.rows.map((row) => `${sample.id[row]}\n${sample.text[row]}`.toLowerCase());

const source = {
  // Without an answer about the typed text, the scene counts its matches in the sample.
  families: ({ typed }) => (typed ? null : { ...sample.counts, families: given.families }),
  within: ({ typed }) => searchable.map((text) => text.includes(typed.toLowerCase())),
  trends: (period) => given.trends[period],
};

function Report() {
  const scene = useScene(source, sample);
  const search = searchBox(scene, { placeholder: "Search names, texts and ids" });
  const limits = [
    sample.rows.length < sample.counts.records && "the search covers the map's sample",
    sample.longest && `texts are cut to ${sample.longest} characters`,
  ];
  return [
    header(document.title, scene, limits.filter(Boolean).join(" · ")),
    h(
      "main",
      browser({ families: ["Families", Families], trends: ["Trends", Trends] }, scene, search),
      h(Atlas, { scene }),
      h(Level, { scene, published: sample.counts.count }),
    ),
  ];
}

keepFocus();
render(h(Report), document.getElementById("page"));
