// The live page's data comes from the service. Paths are relative, so a proxy may add a prefix.

let collection = new URLSearchParams(location.search).get("collection");
const MOST = 10_000;
const WATCH_MILLISECONDS = 5_000;
const live = { revision: null, mayWrite: false, hasModel: false };

class Refusal extends Error {}

function tell(text, ...actions) {
  const close = button("×", () => (byId("toast").hidden = true));
  close.ariaLabel = "Dismiss";
  byId("toast").replaceChildren(element("span", "", text), ...actions, close);
  byId("toast").hidden = false;
}

addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof Refusal)) return;
  event.preventDefault();
  tell(event.reason.message);
});

// Shows a dialog. `build` gets the function that closes it with a result; Escape gives undefined.
function dialog(title, build) {
  return new Promise((resolve) => {
    const made = document.body.appendChild(element("dialog", "card", element("h2", "", title)));
    const done = (result) => {
      resolve(result);
      made.remove();
    };
    made.onclose = () => done();
    made.append(...build(done));
    made.showModal();
  });
}

const askText = (title, action, options) =>
  dialog(title, (done) => {
    const input = Object.assign(element("input", "field"), { ariaLabel: title, ...options });
    const form = element("form", "", input, element("div", "choices", element("button", "main", action), button("Cancel", () => done())));
    form.onsubmit = (event) => {
      event.preventDefault();
      done(input.value.trim());
    };
    return [form];
  });

let asking = null;
async function request(path, body, method = body ? "POST" : "GET") {
  const token = sessionStorage.getItem("token");
  const headers = { ...(body && { "Content-Type": "application/json" }), ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`v1/collections${path}`, { method, headers, body: body && JSON.stringify(body) }).catch(() => {
    throw new Refusal("The service cannot be reached.");
  });
  if (response.status === 401) {
    asking ??= askText(token ? "That token is wrong. Try another" : "This service needs a token", "Open", { type: "password" });
    const typed = await asking.finally(() => (asking = null));
    if (!typed) throw new Refusal("Without a token there is nothing to show. Reload to try again.");
    sessionStorage.setItem("token", typed.replace(/[^!-~]/g, "?"));
    return request(path, body, method);
  }
  // An id may be an integer too large for JavaScript. Its text is the same id.
  const exact = (key, value, context) => (key === "id" && Number.isInteger(value) && context ? context.source : value);
  const answer = await response.text().then((text) => JSON.parse(text, exact)).catch(() => ({ error: response.statusText }));
  if (!response.ok) throw Object.assign(new Refusal(answer.error), { status: response.status });
  return answer;
}

const api = (path, body, method) => request(`/${encodeURIComponent(collection)}${path}`, body, method);

async function drawOverview() {
  byId("caption").textContent = "Drawing the map…";
  setOverview(await api("/map"));
  await followMoves();
  await showLevel(null);
  byId("caption").append(" ", button("Draw again", drawOverview));
}

// The map keeps its places, and its colours follow the moves. After a great many it is drawn again.
async function followMoves() {
  const { overview } = state;
  if (!overview) return;
  const page = await api(`/moves?since=${overview.revision}&count=${MOST}`).catch(() => ({ next: true }));
  if (page.next) return void (overview.stale = true);
  for (const move of page.moves) {
    const row = overview.rowOf.get(String(move.id));
    if (row !== undefined) overview.sample.family[row] = move.new_family ?? -1;
  }
  overview.revision = page.revision;
}

async function reload() {
  const [info, { families }] = await Promise.all([api(""), api(`/families?count=${MOST}`), followMoves()]);
  Object.assign(live, { revision: info.revision, hasModel: Boolean(info.model) });
  state.summaries = families;
  state.counts = { records: info.n_records, families: info.n_families, outliers: info.n_outliers, largest: families[0]?.size ?? 0 };
  await showLevel(state.stop);
  return info;
}

// What others change shows up by itself, unless this would disturb what a person is doing.
async function watch() {
  const idle = () => !document.hidden && state.tab === "families" && !state.chosen && !state.query && !document.querySelector("dialog");
  try {
    if (live.revision === null || (idle() && (await api("")).revision !== live.revision && idle())) {
      const { n_records: records } = await reload();
      if (records && (!state.overview || records > 2 * state.overview.breaks.length)) await drawOverview();
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (error.status !== 404) tell(error.message);
    else showPanel(`There are no records yet. POST some to /v1/collections/${collection}/records, and they will show up here.`);
  }
  setTimeout(watch, WATCH_MILLISECONDS);
}

const source = {
  async start() {
    const { collections, may_write: mayWrite, main } = await request("");
    // A collection with tenants has no records of its own.
    collection ??= collections.find((name) => !main.includes(":") && name.startsWith(`${main}:`)) ?? main;
    document.title = byId("title").textContent = collection === "default" ? "Families" : collection;
    live.mayWrite = mayWrite;
    if (mayWrite) Object.assign(tabs, writersTabs);
    drawTabs();
    const links = collections.filter((name) => name !== collection).slice(0, 12).map((name) =>
      Object.assign(element("a", "", name), { href: `?collection=${encodeURIComponent(name)}` }));
    if (links.length) byId("others").replaceChildren("Other collections:", ...links);
    await watch();
  },
  members: async (family, count) => (await api(`/families/${family}/members?count=${Math.min(count, MOST)}`)).members,
  trends: (period) => api(`/trends?period=${period}`),
};

// Enter searches the whole collection: for a record with that id, or else by meaning.
byId("search").placeholder = "Filter, or Enter to search";
byId("search").onkeydown = async ({ key, target }) => {
  const text = target.value.trim();
  if (key !== "Enter" || !text) return;
  const record = await api(`/records/${encodeURIComponent(text)}`).catch(() => null);
  if (!record?.member && !live.hasModel) return tell("No record has that id, and this collection has no model to embed a text with.");
  const found = record?.member ? [{ member: record.member }, ...record.neighbors] : (await api("/search", { text, count: 30 })).results;
  await showLevel(null);
  byId("bar").replaceChildren();
  showPanel("The nearest records. Choose one to open its family.", ...found.map(({ member, resemblance }) => {
    const family = familyWith(member.family);
    const row = memberRow({ ...member, note: `${family ? nameOf(family) : "no family"} · ${resemblance?.toFixed(3) ?? "this record"}` });
    return Object.assign(row, { onclick: () => choose(family ?? null) });
  }));
};
