"use strict";
// Users' text reaches the page only through text nodes and the canvas.

const given = JSON.parse(document.getElementById("data").textContent);
const PAGE = 100;

// `overview` is the sample behind the map, and `summaries` are the published families.
// `stop` is the slider's position, or null while the published families are shown.
const state = {
  overview: null, summaries: [], counts: null, stop: null, families: [], familyOf: [],
  chosen: null, query: "", limit: PAGE, tab: "families",
};

// Each tab draws the panel. The live page adds tabs, and adds tools to a family's view.
const tabs = {};
const tools = { bar: () => [], pick: () => [] };

const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en-US");
const plural = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
const tauText = (tau) => (tau === +tau.toFixed(2) ? tau.toFixed(2) : String(+tau.toFixed(4)));
const cssColour = (name) => getComputedStyle(document.body).getPropertyValue(name);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const button = (text, onclick, className = "") =>
  Object.assign(element("button", className, text), { type: "button", onclick });

function shape(svg, tag, attributes, text = "") {
  const made = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return svg.appendChild(made);
}

function showPanel(status, ...rows) {
  byId("status").textContent = status;
  byId("list").replaceChildren(...rows);
}

// An answer that comes after the panel has moved on is dropped.
let drawing = 0;
function drawPanel() {
  const turn = ++drawing;
  for (const each of byId("tabs").children) each.setAttribute("aria-selected", each.value === state.tab);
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
