// The address holds the view, so that a link, a reload and the Back button all lead to it.

import { observable } from "./dom.js";

// `family` is the open family. At a previewed `level`, `group` is the id of a record in the open one.
// A breakdown is `of` families or themes. `q` narrows the list, and `find` is a search. `where`, `since` and the `last` day are the filter.
const USUAL = {
  tab: "families",
  family: null,
  level: null,
  group: "",
  q: "",
  find: "",
  where: [],
  since: "",
  last: "",
  period: "",
  of: "",
  by: "",
  sort: "",
  order: "",
  show: [],
};

function read() {
  const said = new URLSearchParams(location.hash.slice(1));
  const value = (name, usual) => {
    if (Array.isArray(usual)) return said.getAll(name);
    if (usual !== null) return said.get(name) ?? usual;
    return Number.isFinite(parseFloat(said.get(name))) ? parseFloat(said.get(name)) : null;
  };
  return Object.fromEntries(Object.entries(USUAL).map(([name, usual]) => [name, value(name, usual)]));
}

export const address = observable(read());
addEventListener("popstate", () => address.set(read()));

/** Changes the view. A change that is no `step` of its own, such as a typed letter, replaces the one before. */
export function go(changes, step = true) {
  const view = { ...address.get(), ...changes };
  const parts = Object.entries(view).filter(([name, value]) => value !== USUAL[name]);
  const hash = `#${new URLSearchParams(parts.flatMap(([name, value]) => [value].flat().map((each) => [name, each])))}`;
  try {
    history[step && hash !== (location.hash || "#") ? "pushState" : "replaceState"](null, "", hash);
  } catch {
    // In a notebook's frame the page has no address.
  }
  address.set(view);
}

export const ALL_FAMILIES = { tab: "families", family: null, group: "", find: "" };
export const NO_FILTER = { where: [], since: "", last: "" };
export const isFiltered = ({ where, since, last }) => Boolean(where.length || since || last);
export const openFamily = (family) => go({ ...ALL_FAMILIES, family, level: null, q: "" });
