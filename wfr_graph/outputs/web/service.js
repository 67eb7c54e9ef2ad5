// The live page's data comes from the service. Paths are relative, so a proxy may add a prefix.

let collection = new URLSearchParams(location.search).get("collection");
const MOST = 10_000;
const WATCH_MILLISECONDS = 5_000;
const live = { revision: null, mayWrite: false, hasModel: false, timed: false, fields: [] };

class Refusal extends Error {}

function tell(text, ...actions) {
  const close = button("×", () => (byId("toast").hidden = true));
  close.ariaLabel = "Dismiss";
  byId("toast").replaceChildren(element("span", "", text), ...actions, close);
  byId("toast").hidden = false;
}

// A message that offers nothing goes when the person does something else. One with Undo stays.
addEventListener("pointerdown", ({ target }) => {
  const toast = byId("toast");
  if (!toast.contains(target) && toast.querySelectorAll("button").length < 2) toast.hidden = true;
});

addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof Refusal)) return;
  event.preventDefault();
  tell(event.reason.message);
});

// Shows a dialog. `build` gets the function that closes it with a result; Escape gives undefined.
function dialog(title, build, className = "") {
  return new Promise((resolve) => {
    const made = document.body.appendChild(element("dialog", `card ${className}`, element("h2", "", title)));
    made.ariaLabel = title;
    const done = (result) => {
      resolve(result);
      made.close();
      made.remove();
    };
    made.onclose = () => done();
    made.append(...build(done));
    made.showModal();
  });
}

// `read` gives the result once the form is sent.
const askForm = (title, action, parts, read, className) =>
  dialog(title, (done) => {
    const form = element("form", "", ...parts(done), element("div", "choices", element("button", "main", action), button("Cancel", () => done())));
    form.onsubmit = (event) => {
      event.preventDefault();
      done(read());
    };
    return [form];
  }, className);

function askText(title, action, options) {
  const field = input({ ariaLabel: title, ...options }, "field");
  return askForm(title, action, () => [field], () => field.value.trim());
}

// An id may be an integer too large for JavaScript. Its text is the same id.
const exact = (key, value, context) => (key === "id" && Number.isInteger(value) && context ? context.source : value);
const answerOf = (response) => response.text().then((text) => JSON.parse(text, exact)).catch(() => ({ error: response.statusText }));

let asking = null;
async function send(path, body, method = body ? "POST" : "GET") {
  const [token, isFile] = [sessionStorage.getItem("token"), body instanceof Blob];
  const kind = body && { "Content-Type": isFile ? "application/octet-stream" : "application/json" };
  const headers = { ...kind, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`v1/collections${path}`, { method, headers, body: isFile ? body : body && JSON.stringify(body) }).catch(() => {
    throw new Refusal(isFile ? "The file could not be sent. If it has changed since you chose it, choose it again." : "The service cannot be reached.");
  });
  if (response.status === 401) {
    asking ??= askText(token ? "That token is wrong. Try another" : "This service needs a token", "Open", { type: "password" });
    const typed = await asking.finally(() => (asking = null));
    if (!typed) throw new Refusal("Without a token there is nothing to show. Reload to try again.");
    sessionStorage.setItem("token", typed.replace(/[^!-~]/g, "?"));
    return send(path, body, method);
  }
  if (response.ok) return response;
  if (response.status === 413 && !response.headers.get("Content-Type")?.includes("json")) {
    throw new Refusal("A proxy in front of the service refuses so large a file. Ask whoever runs it to raise the limit, which is client_max_body_size in nginx.");
  }
  const { error, field } = await answerOf(response);
  throw Object.assign(new Refusal(error), { status: response.status, field });
}

const own = (path) => `/${encodeURIComponent(collection)}${path}`;
const api = async (path, body, method) => answerOf(await send(own(path), body, method));

let mapping = 0;
async function drawOverview() {
  byId("caption").textContent = "Drawing the map…";
  const turn = ++mapping;
  const overview = await api("/map");
  if (turn !== mapping) return;
  setOverview(overview);
  state.selected = null;
  await followMoves();
  await lightSlice();
  await showLevel(awaitedStop());
  if (turn !== mapping || !state.overview) return;
  describeMap();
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

// A load that a later one has overtaken ends with that one, so its caller always finds the state filled.
let [loading, latestLoad] = [0, null];
const reload = () => (latestLoad = load(++loading));

async function load(turn) {
  const [info, { families }, sliced] = await Promise.all([api(""), api(`/families?count=${MOST}`), slicedFamilies(), followMoves()]);
  const wanted = state.chosen?.family;
  if (wanted >= 0 && !families.some((each) => each.family === wanted)) {
    const beyond = await api(`/families/${wanted}`).catch(() => null);
    if (beyond) families.push({ ...beyond, typical: beyond.typical[0] });
    else if (recalling) tell(`There is no family ${wanted} any more. It may have been merged into another.`);
  }
  if (!live.fields.length || info.n_records !== state.counts?.records) live.fields = (await api("/fields")).fields;
  if (turn !== loading) return latestLoad;
  Object.assign(live, { revision: info.revision, hasModel: Boolean(info.model), timed: info.settings.time_field });
  Object.assign(state, { summaries: families, sliced });
  state.counts = { records: info.n_records, families: info.n_families, outliers: info.n_outliers, largest: families[0]?.size ?? 0 };
  showEmpty(!info.n_records);
  await showLevel(awaitedStop());
  return info;
}

// What others change shows up by itself, unless this would disturb what a person is doing.
async function watch() {
  const busy = () => state.chosen || state.query || state.asked || state.selected || byId("list").contains(document.activeElement?.parentNode);
  const idle = () => !document.hidden && state.tab === "families" && !busy() && !document.querySelector("dialog");
  try {
    if (live.revision === null || (idle() && (await api("")).revision !== live.revision && idle())) {
      const { n_records: records } = await reload();
      if (state.tab !== "families") drawPanel();
      if (records && (!state.overview || records > 2 * state.overview.breaks.length)) drawOverview();
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (error.status === 404) showEmpty(true);
    else tell(error.message);
  }
  setTimeout(watch, WATCH_MILLISECONDS);
}

const source = {
  async start() {
    const { collections, may_write: mayWrite, main } = await answerOf(await send(""));
    // A collection with tenants has no records of its own.
    collection ??= collections.find((name) => !main.includes(":") && name.startsWith(`${main}:`)) ?? main;
    document.title = byId("title").textContent = collection === "default" ? "Families" : collection;
    live.mayWrite = mayWrite;
    if (mayWrite) {
      Object.assign(tabs, writersTabs);
      offerSelecting();
    }
    drawTabs();
    const links = collections.filter((name) => name !== collection).slice(0, 12).map((name) =>
      Object.assign(element("a", "", name), { href: `?collection=${encodeURIComponent(name)}` }));
    if (links.length) byId("others").replaceChildren("Other collections:", ...links);
    await watch();
  },
  show: () => sliceChanged(),
  trends: (period) => api(withSlice("/trends", { period })),
};
