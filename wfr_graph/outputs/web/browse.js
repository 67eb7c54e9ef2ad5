// The tab that lists the families, and one family's members.

const nameMatches = (family) => `${nameOf(family)} ${family.keywords?.join(" ") ?? ""}`.toLowerCase().includes(state.query);
const inSlice = ({ members }) => (state.stop === null && state.overview?.within ? members.filter((i) => state.overview.within[i]) : members);
const matching = (family) =>
  state.query ? inSlice(family).filter((i) => state.overview.searchable[i].includes(state.query)) : inSlice(family);

function heading(family, note = plural(family.size, "record")) {
  const swatch = element("span", "swatch");
  swatch.style.background = family.colour;
  const id = family.family >= 0 ? `#${family.family} · ` : "";
  return element("span", "heading", swatch, element("span", "name", nameOf(family)), element("span", "size", id + note));
}

const sampled = (i) => ({ id: state.overview.sample.id[i], caption: state.overview.sample.text[i] });

function familyRow(family, members, onclick) {
  const examples = [...(state.query || !family.typical ? [] : [family.typical]), ...members.slice(0, 20).map(sampled)];
  const texts = new Set(examples.map((member) => shortened(member.caption || String(member.id), 120)));
  texts.delete(shortened(nameOf(family), 120));
  const row = button(heading(family), onclick, "family");
  row.append(...[...texts].slice(0, 2).map((text) => element("span", "example", text)));
  return row;
}

function memberRow(member, ...before) {
  const about = [member.id, member.note].filter((each) => each !== undefined).join(" · ");
  const said = element("span", "", shortened(member.caption, 500));
  const unfold = (event) => {
    event.preventDefault();
    said.replaceChildren(member.caption);
  };
  if (member.caption.length > 500 && !member.note) said.append(" ", button("Read all", unfold));
  const text = element("span", "text", said, element("span", "hint", about));
  if (member.facts) text.append(element("span", "facts", member.facts));
  return element(before.length ? "label" : "div", "member", ...before, text);
}

function moreRow(left) {
  const more = () => {
    state.limit += 4 * PAGE;
    drawPanel();
  };
  return left > 0 ? [button(`Show more (${number(left)} left)`, more, "more")] : [];
}

function drawFamilies() {
  const { query, limit } = state;
  let items = state.families.filter((family) => family.size).map((family) => [family, matching(family)]);
  if (query) {
    items = items.filter(([family, members]) => members.length || nameMatches(family));
    items.sort((a, b) => nameMatches(b[0]) - nameMatches(a[0]) || b[1].length - a[1].length);
  }
  const within = state.sliced && `${plural(items.reduce((sum, [family]) => sum + family.size, 0), "record")} in ${plural(items.length, "family", "families")} pass the filter.`;
  const order = state.stop === null ? within || "Largest first." : "A preview: this level is not published.";
  showPanel(
    query ? `${plural(items.length, "family", "families")} with a match` : `${order}${items.length ? " Choose one to see its members." : ""}`,
    ...items.slice(0, limit).map(([family, members]) => familyRow(family, members, () => choose(family))),
    ...moreRow(items.length - limit),
  );
}

async function drawMembers(current) {
  const { chosen, query, limit } = state;
  const narrowed = query && matching(chosen).length > 0;
  const rows = narrowed ? matching(chosen) : chosen.members;
  const stored = source.members && state.stop === null && !narrowed;
  const members = stored ? await source.members(chosen.family, limit) : rows.slice(0, limit).map(sampled);
  if (!current()) return;
  const known = stored ? chosen.size : rows.length;
  const editable = state.stop === null;
  byId("bar").replaceChildren(heading(chosen), ...(editable ? tools.bar(chosen) : []), ...(stored ? tools.listing() : []));
  showPanel(
    `${known < chosen.size ? `${number(known)} of ` : ""}${plural(chosen.size, "member")}, ${stored && state.leastSure ? "least sure" : "most typical"} first`,
    ...members.map((member) => memberRow(member, ...(editable ? tools.pick(member) : []))),
    ...moreRow(limit < 10_000 ? known - limit : 0),
  );
}

tabs.families = {
  title: "Families",
  draw(current) {
    byId("back").hidden = !(state.chosen || state.asked || state.selected);
    if (state.selected) return source.selection(current);
    if (state.asked && source.search) return source.search(current);
    return state.chosen ? drawMembers(current) : drawFamilies();
  },
};

byId("search").oninput = ({ target }) => {
  state.query = target.value.trim().toLowerCase();
  choose(null);
};
byId("back").onclick = () => {
  if (state.asked) byId("search").value = "";
  byId("list").focus();
  choose(null);
};
