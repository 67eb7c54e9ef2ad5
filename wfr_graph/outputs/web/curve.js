// The slider for τ, under a curve of the number of families. Every step of it changes something.

const THUMB = 8;

function drawCurve() {
  if (!state.overview) return;
  const { stops, suggested, publishedStop } = state.overview;
  const [svg, here] = [byId("curve"), state.stop ?? publishedStop];
  const { clientWidth: width, clientHeight: height } = svg;
  const top = Math.log10(Math.max(10, ...stops.map((stop) => stop.families)));
  const x = (at) => THUMB + (at / Math.max(1, stops.length - 1)) * (width - 2 * THUMB);
  const y = (count) => height - 5 - (Math.log10(Math.max(1, count)) / top) * (height - 18);
  const [left, right] = [x(0), x(stops.length - 1)];
  const line = stops.map((stop, at) => `${x(at)},${y(stop.families)}`).join(" ");
  const marked = suggested.map((tau) => stops.findIndex((stop) => stop.tau === tau));
  svg.replaceChildren();
  shape(svg, "polygon", { class: "area", points: `${left},${y(1)} ${line} ${right},${y(1)}` });
  for (let power = 0; power <= top; power += top > 5 ? 2 : 1) {
    shape(svg, "line", { class: "grid", x1: left, x2: right, y1: y(10 ** power), y2: y(10 ** power) });
    shape(svg, "text", { x: left, y: y(10 ** power) - 3 }, plural(10 ** power, "family", "families"));
  }
  shape(svg, "polyline", { class: "line", points: line });
  shape(svg, "line", { class: "cursor", x1: x(here), x2: x(here), y1: 0, y2: height });
  for (const at of marked) shape(svg, "circle", { class: "mark", r: 3.5, cx: x(at), cy: y(stops[at].families) });

  Object.assign(byId("tau"), { max: stops.length - 1, value: here, ariaValueText: tauText(stops[here].tau) });
  Object.assign(byId("tau-value"), { textContent: tauText(stops[here].tau), title: stops[here].tau });
  const buttons = [...new Set([publishedStop, ...marked.filter((at) => stops[at].families !== state.counts.families)])].sort((a, b) => a - b).map((at) => {
    const text = at === publishedStop ? `${number(state.counts.families)} (published)` : number(stops[at].families);
    return Object.assign(button(text, () => showLevel(at)), { id: `stop-${at}`, title: `τ = ${tauText(stops[at].tau)}`, ariaPressed: at === here });
  });
  byId("suggested").replaceChildren(element("span", "hint", "Suggested numbers of families"), ...buttons);
  byId("publish").replaceChildren(...tools.level());
  keepFocus();
}

byId("tau").oninput = ({ target }) => state.overview && showLevel(+target.value);
byId("curve").onclick = ({ clientX, currentTarget: curve }) => {
  const share = (clientX - curve.getBoundingClientRect().left - THUMB) / (curve.clientWidth - 2 * THUMB);
  if (state.overview) showLevel(Math.round(Math.min(1, Math.max(0, share)) * (state.overview.stops.length - 1)));
};
