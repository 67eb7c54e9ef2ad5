// The slider from broad families to narrow ones, under a curve of their number. Every step of it changes something.

import { ALL_FAMILIES, go } from "../core/address.js";
import { button, h } from "../core/dom.js";
import { familiesText, number, tauText } from "../core/words.js";

function curve(stops, here, marked, show) {
  const top = Math.log10(Math.max(10, ...stops.map((stop) => stop.families)));
  const x = (at) => (100 * at) / Math.max(1, stops.length - 1);
  const y = (count) => 95 - (80 * Math.log10(Math.max(1, count))) / top;
  const line = stops.map((stop, at) => `${x(at)},${y(stop.families)}`).join(" ");
  const grid = [0, 1, 2, 3, 4, 5, 6].filter((power) => power <= top && !(top > 5 && power % 2)).map((n) => 10 ** n);
  const onClick = ({ clientX, currentTarget }) => {
    const { left, width } = currentTarget.getBoundingClientRect();
    show(Math.round(Math.min(1, Math.max(0, (clientX - left) / width)) * (stops.length - 1)));
  };
  return h(
    "svg",
    { id: "curve", role: "img", "aria-label": "Number of families against τ", onClick },
    h(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      h("polygon.area", { points: `0,${y(1)} ${line} 100,${y(1)}` }),
      grid.map((count) => h("line.grid", { x1: 0, x2: 100, y1: y(count), y2: y(count) })),
      h("polyline.line", { points: line }),
      h("line.line", { x1: x(here), x2: x(here), y1: 0, y2: 100 }),
    ),
    grid.map((count) => h("text", { y: `${y(count) - 3}%` }, familiesText(count))),
    marked.map((at) => h("circle.mark", { r: 3.5, cx: `${x(at)}%`, cy: `${y(stops[at].families)}%` })),
  );
}

/** `published` is how many families are published, and `tools` are the buttons that change that. */
export function Level({ scene: { sample, stop, open, view }, published, tools }) {
  const ends = h("div.row.hint", h("span", "few, broad families"), tools, h("span", "many, narrow families"));
  if (!sample) return h("section.card", { id: "level" }, h("div.row"), h("svg", { id: "curve" }), null, ends);

  const { stops, suggested, publishedStop } = sample;
  const here = stop ?? publishedStop;
  // The family that is open stays open, as the one that has its most typical record.
  const show = (at) => {
    const row = open?.rows[0];
    const same = at === publishedStop ? { family: sample.family[row] ?? null } : { group: sample.id[row] ?? "" };
    go({ ...ALL_FAMILIES, ...same, level: at === publishedStop ? null : stops[at].tau }, view.level === null);
  };
  const marked = suggested.map((tau) => stops.findIndex((each) => each.tau === tau));
  const offered = new Set([publishedStop, ...marked.filter((at) => stops[at].families !== published)]);
  const offer = (at) =>
    button(at === publishedStop ? `${number(published)} (published)` : number(stops[at].families), () => show(at), {
      title: `τ = ${tauText(stops[at].tau)}`,
      "aria-pressed": at === here,
    });
  const { tau } = stops[here];
  return h(
    "section.card",
    { id: "level" },
    h(
      "div.row",
      h("label", { for: "tau" }, "Threshold τ = ", h("output", { id: "tau-value", title: tau }, tauText(tau))),
      h(
        "div",
        { id: "suggested" },
        h("span.hint", "Suggested numbers of families"),
        [...offered].sort((a, b) => a - b).map(offer),
      ),
    ),
    curve(stops, here, marked, show),
    h("input", {
      id: "tau",
      type: "range",
      max: stops.length - 1,
      value: here,
      "aria-valuetext": tauText(tau),
      onInput: ({ target }) => show(+target.value),
    }),
    ends,
  );
}
