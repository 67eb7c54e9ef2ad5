"use strict";
// Users' text reaches the page only through text nodes and the canvas.

const given = JSON.parse(document.getElementById("data").textContent);
const PAGE = 100;

// `overview` is the sample behind the map, and `summaries` are the published families.
// `stop` is the slider's position, or null while the published families are shown.
// `where`, `since` and the `last` day are the slice, `asked` is a search, and `selected` are records of the map.
const state = {
  overview: null, summaries: [], counts: null, stop: null, families: [], familyOf: [],
  chosen: null, query: "", limit: PAGE, tab: "families", period: "week",
  where: [], since: "", last: "", asked: "", by: "", ranking: "", leastSure: false, shown: null, selected: null,
};

// Each tab draws the panel. The live page adds tabs, and adds tools to a family's view.
const tabs = {};
const tools = { bar: () => [], pick: () => [], listing: () => [], level: () => [], slice: () => {} };

const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en-US");
const plural = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
const tauText = (tau) => (tau === +tau.toFixed(2) ? tau.toFixed(2) : String(+tau.toFixed(4)));
const dateText = (time, how = { day: "numeric", month: "short", year: "numeric" }) =>
  new Date(time).toLocaleDateString("en-GB", { ...how, timeZone: "UTC" });
const cssColour = (name) => getComputedStyle(document.body).getPropertyValue(name);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const button = (text, onclick, className = "") =>
  Object.assign(element("button", className, text), { type: "button", onclick });

const input = (options, className = "") => Object.assign(element("input", className), options);
const labelled = (text, control) => element("label", "labelled", element("span", "", text), control);

// Each option is [value, text].
function menu(options, value, more = {}) {
  const made = element("select", "field", ...options.map(([each, text]) => new Option(text ?? each, each)));
  return Object.assign(made, { value, ...more });
}

function shape(svg, tag, attributes, text = "") {
  const made = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return svg.appendChild(made);
}

function showPanel(status, ...rows) {
  byId("status").textContent = status;
  byId("list").replaceChildren(...rows);
  keepFocus();
}

// When what had the keyboard's focus is drawn anew, its successor takes over, or else the list.
let focused = null;
addEventListener("focusin", ({ target }) => (focused = target));
function keepFocus() {
  if (!focused || focused.isConnected || document.activeElement !== document.body) return;
  ((focused.id && byId(focused.id)) || byId("list")).focus({ preventScroll: true });
}

// An answer that comes after the panel has moved on is dropped.
let drawing = 0;
function drawPanel() {
  const turn = ++drawing;
  if (!Object.hasOwn(tabs, state.tab)) state.tab = "families";
  for (const each of byId("tabs").children) {
    Object.assign(each, { ariaSelected: each.value === state.tab, tabIndex: each.value === state.tab ? 0 : -1 });
  }
  remember();
  tools.slice();
  byId("tools").hidden = state.tab !== "families";
  byId("bar").replaceChildren();
  document.onkeydown = null;
  return tabs[state.tab].draw(() => turn === drawing);
}

function openTab(tab) {
  state.tab = tab;
  byId("list").scrollTop = 0;
  return drawPanel();
}
