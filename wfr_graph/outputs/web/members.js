// Stored records in the panel: a family's members, and the results of a search.

const shownFields = () => state.shown ?? live.fields.filter(({ recurs }) => recurs).slice(0, 3).map(({ name }) => name);
const titleOf = (id) => (familyWith(id) ? nameOf(familyWith(id)) : id < 0 ? "no family" : `Family ${id}`);

function described(member, ...more) {
  const said = (value) => shortened(typeof value === "string" ? value : JSON.stringify(value), 80);
  const fields = shownFields().filter((name) => ![undefined, null, ""].includes(member.metadata[name]));
  const facts = [
    ...more, live.timed && member.time && dateText(member.time), ...fields.map((name) => `${name}: ${said(member.metadata[name])}`),
    `confidence ${member.confidence.toFixed(2)}`, member.runner_up >= 0 && `runner-up: ${titleOf(member.runner_up)}`,
  ];
  return { ...member, facts: facts.filter(Boolean).join(" · ") };
}

source.members = async (family, count) => {
  const { members } = await api(withSlice(`/families/${family}/members`, { count: Math.min(count, MOST), least_sure: state.leastSure }));
  return members.map((member) => described(member));
};

async function chooseFields() {
  const ticks = live.fields.map(({ name }) => input({ type: "checkbox", value: name, checked: shownFields().includes(name) }));
  const parts = () => [element("fieldset", "ticks", ...ticks.map((tick) => element("label", "", tick, ` ${tick.value}`)))];
  const shown = await askForm("Show these fields with each record", "Show", parts, () => ticks.filter((t) => t.checked).map((t) => t.value));
  if (!shown) return;
  state.shown = shown;
  await drawPanel();
}

tools.listing = () => {
  const turn = () => {
    state.leastSure = !state.leastSure;
    drawPanel();
  };
  const order = Object.assign(button("Least sure first", turn), { id: "order", ariaPressed: state.leastSure });
  const fields = live.fields.length ? [Object.assign(button("Fields…", chooseFields), { id: "fields" })] : [];
  return [element("div", "choices hint", order, ...fields)];
};

// It looks in the whole collection: for a record with that id, or else by meaning.
source.search = async (current) => {
  const text = state.asked;
  showPanel("Searching…");
  const record = await api(`/records/${encodeURIComponent(text)}`).catch(() => null);
  if (!record?.member && !live.hasModel) return showPanel("No record has that id, and this collection has no model to embed a text with.");
  const where = Object.create(null);
  for (const [field, value] of state.where.map(halves)) (where[field] ??= []).push(value);
  const found = record?.member
    ? [{ member: record.member }, ...record.neighbors]
    : (await api("/search", { text, count: 30, where, ...slicedTimes() })).results;
  if (!current()) return;
  showPanel("The nearest records. Choose one to open its family.", ...found.map(({ member, resemblance }) => {
    const row = memberRow(described({ ...member, note: `${titleOf(member.family)} · ${resemblance?.toFixed(3) ?? "this record"}` }));
    return button(row.firstChild, () => openFamily(member.family), "member");
  }));
};

byId("search").placeholder = "Type to narrow, Enter to search";
byId("search").onkeydown = ({ key, target }) => {
  if (key !== "Enter" || !target.value.trim()) return;
  Object.assign(state, { asked: target.value.trim(), query: "", chosen: null, selected: null });
  showLevel(null);
};
