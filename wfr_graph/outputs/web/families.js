// The families on view: the published ones, or the cut of the sample at another τ.
// The records are in the hierarchy's leaf order, so every cut's families are stretches of them.

function setOverview(overview) {
  const { sample } = overview;
  const everyone = [...sample.id.keys()];
  state.overview = Object.assign(overview, {
    everyone,
    breaks: Uint8Array.from(atob(overview.breaks), (character) => character.charCodeAt(0)),
    searchable: everyone.map((i) => `${sample.id[i]}\n${sample.text[i]}`.toLowerCase()),
    extent: [sample.x, sample.y].map((values) => values.reduce((a, b) => Math.max(a, b), 1)),
    rowOf: new Map(sample.id.map((id, i) => [id, i])),
    publishedStop: overview.stops.findIndex((stop) => stop.tau === overview.published),
  });
  overview.background = countWords(everyone);
  state.stop = null;
  describeMap();
}

function countWords(members) {
  const counts = new Map();
  for (const i of members) {
    for (const word of state.overview.sample.words[i]) counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return counts;
}

// Only published families have labels, so those of another cut go by their keywords.
function keywords(family) {
  const { background, vocabulary, everyone } = state.overview;
  const size = family.members.length;
  family.words ??= [...countWords(family.members)]
    .filter(([, count]) => count >= Math.min(2, size))
    .map(([word, count]) => [word, count * Math.log((count / size) * (everyone.length + 1) / (background.get(word) + 1))])
    .filter(([, weight]) => weight > 0)
    .sort((a, b) => b[1] - a[1])
    .slice(0, 3)
    .map(([word]) => vocabulary[word]);
  return family.words;
}

function nameOf(family) {
  if (family.family !== undefined) return family.name ?? family.label ?? `Family ${family.family}`;
  return family.name ?? (keywords(family).join(" · ") || `Group ${family.rank + 1}`);
}

const colourOf = (key) => `oklch(${[62, 72, 54][key % 3]}% 0.15 ${(key * 137.508) % 360})`;
const outliersOf = (size) => ({ name: "Outliers", size, members: [], colour: cssColour("--outlier") });
const familyWith = (id) => state.families.find((each) => each.family === id);

// In a slice, each family's size counts only its records there.
function published() {
  const { sliced } = state;
  const outliers = { ...outliersOf(sliced ? 0 : state.counts.outliers), family: -1 };
  const families = state.summaries.map((each, rank) => ({
    ...each, total: each.size, ...(sliced && (sliced.get(each.family) ?? { size: 0 })), rank, members: [], colour: colourOf(each.family),
  }));
  families.sort((a, b) => b.size - a.size);
  const known = new Map(families.map((family) => [family.family, family]));
  state.overview?.sample.family.forEach((id, i) => (state.familyOf[i] = known.get(id) ?? outliers).members.push(i));
  return { families, outliers, count: state.counts.families, largest: state.counts.largest };
}

function cut(stop) {
  const { breaks, sample, stops } = state.overview;
  const [outliers, families] = [outliersOf(0), []];
  let [start, next, largest] = [0, 0, 0];
  for (let end = 1; end <= breaks.length; end++) {
    if (end < breaks.length && breaks[end] > stop) continue;
    const size = end - start;
    let family = outliers;
    if (size < stops[stop].least) outliers.size += size;
    else largest = Math.max(largest, size);
    if (size >= stops[stop].least && sample.position[next] < end) families.push((family = { size, members: [] }));
    for (; sample.position[next] < end; next++) (state.familyOf[next] = family).members.push(next);
    start = end;
  }
  families.sort((a, b) => b.size - a.size).forEach((family, rank) => (family.rank = rank));
  return { families, outliers, count: stops[stop].families, largest };
}

function showLevel(stop) {
  const { overview, chosen } = state;
  state.stop = stop === overview?.publishedStop ? null : stop;
  const { families, outliers, count, largest } = state.stop === null ? published() : cut(stop);
  for (const family of families) {
    family.members.sort((a, b) => overview.sample.typicality[b] - overview.sample.typicality[a]);
    // A group takes the hue of its most typical member, which it keeps as it grows or shrinks.
    family.colour ??= colourOf(family.members[0]);
  }
  state.families = outliers.size ? [...families, outliers] : families;
  const same = state.stop === null && chosen?.family !== undefined;
  state.chosen = (same ? familyWith(chosen.family) : chosen && state.familyOf[chosen.members[0]]) ?? null;
  const total = state.stop === null ? state.counts.records : overview.breaks.length;
  byId("family-count").textContent = number(count);
  byId("outlier-count").textContent = number(outliers.size);
  byId("largest").textContent = `${((100 * largest) / (total || 1)).toFixed(1)}%`;
  Object.assign(byId("about"), { textContent: plural(total, "record"), title: overview?.method ?? "" });
  drawCurve();
  drawMap();
  if (state.tab === "families") return drawPanel();
  remember();
}

async function openFamily(id) {
  const family = { family: id, members: [] };
  Object.assign(state, { chosen: family, limit: PAGE, asked: "", selected: null, query: "", tab: "families" });
  byId("search").value = "";
  byId("list").scrollTop = 0;
  await showLevel(null);
}

function choose(family) {
  Object.assign(state, { chosen: family, limit: PAGE, asked: "", selected: null });
  drawMap();
  return openTab("families");
}
