"use strict";
// Records are in the hierarchy's leaf order, so every family at every τ is one stretch of them.
// Users' text reaches the page only through textContent and the canvas.

const data = JSON.parse(document.getElementById("data").textContent);
const { sample, stops } = data;
const breaks = Uint8Array.from(atob(data.breaks), (character) => character.charCodeAt(0));
const total = breaks.length;
const shown = sample.id.length;
const everyone = [...sample.id.keys()];
const searchable = everyone.map((i) => `${sample.id[i]}\n${sample.text[i]}`.toLowerCase());
const background = countWords(everyone);
const PAGE = 100;

const state = { stop: 0, families: [], familyOf: [], chosen: null, query: "", limit: PAGE };
const view = { zoom: 1, x: 0, y: 0, screenX: [], screenY: [] };

const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en-US");
const plural = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
const tauText = (tau) => (tau === +tau.toFixed(2) ? tau.toFixed(2) : String(+tau.toFixed(6)));
const cssColour = (name) => getComputedStyle(document.body).getPropertyValue(name);
const stopAt = (tau) =>
  stops.reduce((best, stop, at) => (Math.abs(stop.tau - tau) < Math.abs(stops[best].tau - tau) ? at : best), 0);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

// ---- Families at a level

function countWords(members) {
  const counts = new Map();
  for (const i of members) for (const word of sample.words[i]) counts.set(word, (counts.get(word) ?? 0) + 1);
  return counts;
}

function keywords(family) {
  const size = family.members.length;
  family.keywords ??= [...countWords(family.members)]
    .filter(([, count]) => count >= Math.min(2, size))
    .map(([word, count]) => [word, count * Math.log((count / size) * (shown + 1) / (background.get(word) + 1))])
    .filter(([, weight]) => weight > 0)
    .sort((a, b) => b[1] - a[1])
    .slice(0, 3)
    .map(([word]) => data.vocabulary[word]);
  return family.keywords;
}

function nameOf(family, words = 3) {
  return family.name ?? (keywords(family).slice(0, words).join(" · ") || `Family ${family.id ?? family.rank}`);
}

// A family takes the hue of its most typical member, which it keeps as it grows or shrinks.
function colourOf(core) {
  return `oklch(${[62, 72, 54][core % 3]}% 0.15 ${(core * 137.508) % 360})`;
}

function cut(stop) {
  const { least, tau } = stops[stop];
  const outliers = { name: "Outliers", size: 0, members: [], colour: cssColour("--outlier") };
  const families = [];
  let [start, next, largest] = [0, 0, 0];
  for (let end = 1; end <= total; end++) {
    if (end < total && breaks[end] > stop) continue;
    const size = end - start;
    let family = outliers;
    if (size < least) outliers.size += size;
    else largest = Math.max(largest, size);
    if (size >= least && sample.position[next] < end) {
      const [id, name] = (tau === data.published && data.identities[start]) || [];
      families.push((family = { id, name, size, members: [] }));
    }
    for (; sample.position[next] < end; next++) {
      family.members.push(next);
      state.familyOf[next] = family;
    }
    start = end;
  }
  families.sort((a, b) => b.size - a.size);
  families.forEach((family, rank) => {
    family.members.sort((a, b) => sample.typicality[b] - sample.typicality[a]);
    Object.assign(family, { rank, colour: colourOf(family.members[0]) });
  });
  return { families: outliers.members.length ? [...families, outliers] : families, outliers, largest };
}

function setLevel(stop) {
  const { families, outliers, largest } = cut(stop);
  const chosen = state.chosen && state.familyOf[state.chosen.members[0]];
  Object.assign(state, { stop, families, chosen, limit: PAGE });
  byId("tau").value = stops[stop].tau;
  byId("tau-value").textContent = tauText(stops[stop].tau);
  byId("family-count").textContent = number(stops[stop].families);
  byId("outlier-count").textContent = number(outliers.size);
  byId("largest").textContent = `${((100 * largest) / total).toFixed(1)}%`;
  for (const button of byId("suggested").querySelectorAll("button")) {
    button.setAttribute("aria-pressed", +button.value === stop);
  }
  drawCurve();
  refresh();
}

function choose(family) {
  Object.assign(state, { chosen: family, limit: PAGE });
  byId("list").scrollTop = 0;
  refresh();
}

function refresh() {
  drawList();
  drawMap();
}

// ---- The list

const nameMatches = (family) => nameOf(family).toLowerCase().includes(state.query);
const matching = (family) =>
  state.query ? family.members.filter((i) => searchable[i].includes(state.query)) : family.members;

function heading(family) {
  const swatch = element("span", "swatch");
  swatch.style.background = family.colour;
  const id = family.id === undefined ? "" : `#${family.id} · `;
  const size = element("span", "size", id + plural(family.size, "record"));
  return element("span", "heading", swatch, element("span", "name", nameOf(family)), size);
}

function familyRow([family, members]) {
  const texts = new Set((members.length ? members : family.members).slice(0, 20).map((i) => sample.text[i] || sample.id[i]));
  const examples = [...texts].slice(0, 2).map((text) => element("span", "example", text));
  const row = element("button", "family", heading(family), ...examples);
  row.onclick = () => choose(family);
  return row;
}

const memberRow = (i) => element("div", "member", sample.text[i], element("span", "hint", sample.id[i]));

function drawList() {
  const { chosen, query, limit } = state;
  let rows, items;
  if (chosen) {
    items = matching(chosen);
    if (!items.length && nameMatches(chosen)) items = chosen.members;
    rows = [element("div", "family", heading(chosen)), ...items.slice(0, limit).map(memberRow)];
    const part = items.length < chosen.size ? `${number(items.length)} of ` : "";
    byId("status").textContent = `${part}${plural(chosen.size, "member")}, most typical first`;
  } else {
    items = state.families.map((family) => [family, matching(family)]);
    if (query) {
      items = items.filter(([family, members]) => members.length || nameMatches(family));
      items.sort((a, b) => b[1].length - a[1].length);
    }
    rows = items.slice(0, limit).map(familyRow);
    byId("status").textContent = query
      ? `${plural(items.length, "family", "families")} with a match`
      : "Largest first. Choose one to see its members.";
  }
  if (items.length > limit) {
    rows.push(element("button", "more", `Show more (${number(items.length - limit)} left)`));
    rows.at(-1).onclick = () => {
      state.limit += 4 * PAGE;
      drawList();
    };
  }
  byId("back").hidden = !chosen;
  byId("list").replaceChildren(...rows);
}

// ---- The map

const extent = [sample.x, sample.y].map((values) => values.reduce((a, b) => Math.max(a, b), 1));

function drawMap() {
  const canvas = byId("map");
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const fits = [(width - 48) / extent[0], (height - 40) / extent[1]];
  // A projection has no true proportions, so it may stretch a little to fill the frame.
  const [scaleX, scaleY] = fits.map((fit) => view.zoom * Math.min(fit, Math.min(...fits) * (data.projected ? 1.8 : 1)));
  view.screenX = sample.x.map((x) => width / 2 + view.x + (x - extent[0] / 2) * scaleX);
  view.screenY = sample.y.map((y) => height / 2 + view.y - (y - extent[1] / 2) * scaleY);
  const radius = Math.min(4, Math.max(1, Math.sqrt((width * height * view.zoom) / shown) / 4.5));

  const dots = (members, colour, alpha) => {
    Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
    pen.beginPath();
    for (const i of members) {
      pen.moveTo(view.screenX[i] + radius, view.screenY[i]);
      pen.arc(view.screenX[i], view.screenY[i], radius, 0, 2 * Math.PI);
    }
    pen.fill();
  };
  const lit = (state.chosen ? [state.chosen] : state.families)
    .map((family) => [family, state.chosen || (state.query && nameMatches(family)) ? family.members : matching(family)])
    .filter(([, members]) => members.length);
  if (state.chosen || state.query) dots(everyone, cssColour("--outlier"), 0.3);
  for (const [family, members] of lit) dots(members, family.colour, 0.85);
  drawLabels(pen, lit, width, height);
}

function drawLabels(pen, lit, width, height) {
  Object.assign(pen, {
    globalAlpha: 1, font: "600 11px system-ui, sans-serif", textAlign: "center", lineJoin: "round",
    lineWidth: 3, strokeStyle: cssColour("--card"), fillStyle: cssColour("--ink"),
  });
  const quantile = (members, axis, share) =>
    members.map((i) => axis[i]).sort((a, b) => a - b)[Math.floor(members.length * share)];
  const taken = [];
  for (const [family, members] of lit.slice(0, 150)) {
    if (family.rank === undefined || (members.length < 3 && lit.length > 20)) continue;
    const text = nameOf(family, width < 600 ? 1 : 2).slice(0, 32);
    const [x, y] = [quantile(members, view.screenX, 0.5), quantile(members, view.screenY, 0.04) - 10];
    const half = pen.measureText(text).width / 2 + 10;
    const outside = x < half - 8 || x > width - half + 8 || y < 10 || y > height;
    if (outside || taken.some(([a, b, c]) => Math.abs(a - x) < c + half && Math.abs(b - y) < 30)) continue;
    taken.push([x, y, half]);
    pen.strokeText(text, x, y + 4);
    pen.fillText(text, x, y + 4);
  }
}

function recordAt({ offsetX, offsetY }) {
  let [best, least] = [-1, 14 ** 2];
  for (const i of everyone) {
    const square = (view.screenX[i] - offsetX) ** 2 + (view.screenY[i] - offsetY) ** 2;
    if (square < least) [best, least] = [i, square];
  }
  return best;
}

function showTip(event) {
  const [tip, i] = [byId("tip"), recordAt(event)];
  tip.hidden = i < 0;
  if (i < 0) return;
  tip.replaceChildren(element("div", "name", nameOf(state.familyOf[i])), sample.text[i] || sample.id[i]);
  const { clientWidth, clientHeight } = byId("map");
  tip.style.left = `${Math.max(0, Math.min(event.offsetX + 12, clientWidth - tip.offsetWidth))}px`;
  tip.style.top = `${Math.min(event.offsetY + 14, clientHeight - tip.offsetHeight)}px`;
}

function zoomBy(factor, x = 0, y = 0) {
  const zoom = Math.min(200, Math.max(1, view.zoom * factor));
  const ratio = zoom / view.zoom;
  Object.assign(view, zoom === 1 ? { zoom, x: 0, y: 0 } : { zoom, x: x + (view.x - x) * ratio, y: y + (view.y - y) * ratio });
  drawMap();
}

// ---- Families against τ

const THUMB = 8;

function drawCurve() {
  const svg = byId("curve");
  const { clientWidth: width, clientHeight: height } = svg;
  const top = Math.log10(Math.max(10, ...stops.map((stop) => stop.families)));
  const x = (tau) => THUMB + tau * (width - 2 * THUMB);
  const y = (count) => height - 5 - (Math.log10(Math.max(1, count)) / top) * (height - 18);
  const shape = (tag, attributes, text = "") => {
    const made = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.textContent = text;
    svg.append(made);
  };
  svg.replaceChildren();
  const line = stops.map((stop) => `${x(stop.tau)},${y(stop.families)}`).join(" ");
  shape("polygon", { class: "area", points: `${x(0)},${y(1)} ${line} ${x(1)},${y(1)}` });
  for (let power = 0; power <= top; power += top > 5 ? 2 : 1) {
    shape("line", { class: "grid", x1: x(0), x2: x(1), y1: y(10 ** power), y2: y(10 ** power) });
    shape("text", { x: x(0), y: y(10 ** power) - 3 }, plural(10 ** power, "family", "families"));
  }
  shape("polyline", { class: "line", points: line });
  const here = x(stops[state.stop].tau);
  shape("line", { class: "cursor", x1: here, x2: here, y1: 0, y2: height });
  for (const tau of data.suggested) {
    shape("circle", { class: "mark", r: 3.5, cx: x(tau), cy: y(stops[stopAt(tau)].families) });
  }
}

// ---- Wiring

function describe() {
  byId("about").textContent = `${plural(total, "record")} · ${data.method} · published at τ = ${tauText(data.published)}`;
  byId("caption").textContent = [
    shown < total && `The map, list and search show a random sample of ${number(shown)} records; all counts are exact.`,
    data.projected && "Similar records lie together and published families are drawn apart; long distances mean little.",
    "Scroll to zoom, drag to move, click to open a family.",
  ].filter(Boolean).join(" ");
  const buttons = [...new Set([data.published, ...data.suggested])].sort((a, b) => a - b).map((tau) => {
    const stop = stopAt(tau);
    const button = element("button", "", number(stops[stop].families) + (tau === data.published ? " (published)" : ""));
    return Object.assign(button, { value: stop, title: `τ = ${tauText(tau)}`, onclick: () => setLevel(stop) });
  });
  byId("suggested").append(element("span", "hint", "Suggested numbers of families"), ...buttons);
}

function listen() {
  const [map, slider, curve] = ["map", "tau", "curve"].map(byId);
  slider.oninput = () => setLevel(stopAt(+slider.value));
  slider.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    if (stops[state.stop + step]) setLevel(state.stop + step);
  };
  curve.onclick = ({ clientX }) =>
    setLevel(stopAt((clientX - curve.getBoundingClientRect().left - THUMB) / (curve.clientWidth - 2 * THUMB)));
  byId("search").oninput = ({ target }) => {
    state.query = target.value.trim().toLowerCase();
    choose(null);
  };
  byId("back").onclick = () => choose(null);
  byId("zoom-in").onclick = () => zoomBy(1.6);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.6);

  let dragged = 0;
  map.onpointerdown = () => (dragged = 0);
  map.onpointerleave = () => (byId("tip").hidden = true);
  map.onpointermove = (event) => {
    if (!event.buttons) return showTip(event);
    dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
    view.x += event.movementX;
    view.y += event.movementY;
    drawMap();
  };
  map.onclick = (event) => dragged < 5 && choose(state.familyOf[recordAt(event)] ?? null);
  map.onwheel = (event) => {
    event.preventDefault();
    zoomBy(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX - map.clientWidth / 2, event.offsetY - map.clientHeight / 2);
  };
  new ResizeObserver(() => {
    drawMap();
    drawCurve();
  }).observe(map);
  matchMedia("(prefers-color-scheme: dark)").onchange = () => setLevel(state.stop);
}

describe();
listen();
setLevel(stopAt(data.published));
