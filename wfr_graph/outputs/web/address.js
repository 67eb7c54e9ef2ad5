// The address holds the view, so that a link or the Back button leads to it.

// A level that the address names, until the slider is ready for it.
let awaitedTau = null;
let recalling = true;

function address() {
  const { tab, chosen, query, stop, overview, period, where, since, last, asked, by, ranking, leastSure, shown } = state;
  const parts = [
    ["tab", tab !== "families" && tab], ["family", stop === null && chosen?.family], ["q", query], ["find", asked],
    ["level", stop === null ? awaitedTau : overview.stops[stop].tau], ["period", period !== "week" && period],
    ...where.map((each) => ["where", each]), ["since", since], ["last", last], ["by", by], ["sort", ranking], ["order", leastSure && "least-sure"],
  ].filter(([, value]) => value || value === 0);
  return new URLSearchParams([...parts, ...(shown?.length === 0 ? [""] : shown ?? []).map((each) => ["show", each])]);
}

function remember() {
  const [now, before] = [address(), new URLSearchParams(location.hash.slice(1))];
  if (`${now}` === `${before}`) return;
  // Typing and sliding are one step each, however long they go on.
  const rest = (each) => `${[...each].map(([name, value]) => (["q", "level"].includes(name) ? name : [name, value]))}`;
  try {
    history[recalling || rest(now) === rest(before) ? "replaceState" : "pushState"](null, "", `#${now}`);
  } catch {
    // In a notebook's frame the page has no address.
  }
}

function readAddress() {
  const said = new URLSearchParams(location.hash.slice(1));
  const text = (name, otherwise = "") => said.get(name) ?? otherwise;
  awaitedTau = said.has("level") ? +text("level") : null;
  byId("search").value = text("find") || text("q");
  Object.assign(state, {
    tab: text("tab", "families"), chosen: said.has("family") ? { family: +text("family"), members: [] } : null,
    query: text("q"), asked: text("find"), period: Object.hasOwn(PERIODS, text("period")) ? text("period") : "week",
    where: said.getAll("where"), since: text("since"), last: text("last"), by: text("by"), ranking: text("sort"), leastSure: said.has("order"),
    shown: said.has("show") ? said.getAll("show").filter(Boolean) : null, stop: null, limit: PAGE, selected: null,
  });
}

function awaitedStop() {
  if (!state.overview || awaitedTau === null) return state.stop;
  const stop = state.overview.stops.findIndex((each) => each.tau === awaitedTau);
  awaitedTau = null;
  return stop < 0 ? null : stop;
}

async function recall(show) {
  recalling = true;
  readAddress();
  try {
    await show();
  } finally {
    recalling = false;
  }
}
