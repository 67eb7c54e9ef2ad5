// What the report and the live page have in common around their tabs.

import { ALL_FAMILIES, go, isFiltered } from "../core/address.js";
import { collectionNow } from "../core/answers.js";
import { button, field, h } from "../core/dom.js";
import { number, plural } from "../core/words.js";

/** The counts are those of the scene, so they follow the filter and the slider. */
export function header(title, { level, filter } = {}, about, actions) {
  const figure = (name, id, value) => h("div", h("dt", name), h("dd", { id }, level ? value() : "…"));
  const records = level && `${plural(level.records, "record")}${isFiltered(filter) ? " in the filter" : ""}`;
  return h(
    "header",
    h("div", h("h1", title), h("p.hint", { id: "about" }, records, records && about && " · ", about)),
    h("div.choices", { id: "actions" }, actions),
    filter &&
      h(
        "dl",
        { "aria-live": "polite" },
        figure("families", "family-count", () => number(level.count)),
        figure("outliers", "outlier-count", () => number(level.outliers)),
        level?.themes?.length === 0 && collectionNow.get().grain === "entities"
          ? figure("duplicates", "duplicates", () => number(level.records - level.outliers - level.count))
          : figure("in the largest", "largest", () => `${((100 * level.largest) / (level.records || 1)).toFixed(1)}%`),
      ),
  );
}

/** `tabs` has each one's `[title, view]` by its name in the address. `above` stands between them and the view. */
export function browser(tabs, scene, ...above) {
  const chosen = Object.hasOwn(tabs, scene.view.tab) ? scene.view.tab : Object.keys(tabs)[0];
  function onKeyDown({ key, target }) {
    const next = { ArrowLeft: target.previousSibling, ArrowRight: target.nextSibling }[key];
    next?.focus();
    next?.click();
  }
  const tab = ([name, [title]]) =>
    button(title, () => go({ tab: name, level: null, group: "" }), {
      role: "tab",
      "aria-selected": name === chosen,
      tabIndex: name === chosen ? 0 : -1,
    });
  return h(
    "section.card",
    { id: "browser" },
    h("div", { id: "tabs", role: "tablist", "aria-label": "Views", onKeyDown }, Object.entries(tabs).map(tab)),
    ...above,
    h(tabs[chosen][1], { scene }),
  );
}

/** `more` has further properties for the box. With `inside`, the way back is offered although no family is open. */
export function searchBox({ view, open }, more, inside = false) {
  const type = (q) => go({ ...ALL_FAMILIES, q }, !view.q);
  const box = field(view.find || view.q, type, { id: "search", type: "search", "aria-label": "Search", ...more });
  const away = Boolean(open || view.find || view.family !== null || inside);
  const back = away && button("← All families", () => go(ALL_FAMILIES), { id: "back" });
  return view.tab === "families" && h("div", { id: "tools" }, box, back);
}
