// The filter: the records with some values, from a first day to a last. It holds for every tab that lists records.

const isSliced = () => state.where.length > 0 || Boolean(state.since || state.last);

// The service takes the first day that is left out, and refuses what is no day.
const dayAfter = (day) => new Date(Date.parse(`${day}T00:00Z`) + 86_400_000).toJSON() ?? day;
const slicedTimes = () => ({ ...(state.since && { since: state.since }), ...(state.last && { until: dayAfter(state.last) }) });

function withSlice(path, more = {}) {
  return `${path}?${new URLSearchParams([...Object.entries({ ...more, ...slicedTimes() }), ...state.where.map((each) => ["where", each])])}`;
}

const halves = (condition) => /^([^=]*)=?(.*)$/s.exec(condition).slice(1);

async function slicedFamilies() {
  if (!isSliced()) return null;
  try {
    const { families } = await api(withSlice("/families", { count: MOST }));
    return new Map(families.map(({ family, size, typical }) => [family, { size, typical }]));
  } catch (error) {
    if (error.status !== 422) throw error;
    Object.assign(state, { where: [], since: "", last: "" });
    tell(`The filter was removed. ${error.message}`);
    return null;
  }
}

async function lightSlice() {
  const { overview } = state;
  if (!overview) return;
  const asked = withSlice("/map/slice");
  const within = isSliced() ? (await api(asked, { ids: overview.sample.id })).within : null;
  if (asked === withSlice("/map/slice")) overview.within = within;
}

async function sliceChanged() {
  remember();
  picked.clear();
  await lightSlice().catch(() => null);
  await reload();
  if (state.tab !== "families") await drawPanel();
}

async function addFilter() {
  const fields = live.fields.filter(({ name }) => name !== live.timed).sort((a, b) => b.recurs - a.recurs);
  const [choice, ticks, other] = [menu(fields.map(({ name }) => [name]), fields[0]?.name), element("div", "ticks"), input({}, "field")];
  const [since, last] = [state.since, state.last].map((value) => input({ type: "date", value }, "field"));
  (since.onchange = () => (last.min = since.value))();
  const offered = () => fields.find(({ name, recurs }) => name === choice.value && recurs)?.values.slice(0, 40) ?? [];
  choice.onchange = () => ticks.replaceChildren(...offered().sort((a, b) => a.localeCompare(b, "en", { numeric: true })).map((value) =>
    element("label", "", input({ type: "checkbox", value, checked: state.where.includes(`${choice.value}=${value}`) }), ` ${value || "(none)"}`)));
  choice.onchange();
  const byField = [labelled("Field", choice), element("fieldset", "", element("legend", "", "Has one of these values"), ticks), labelled("Or exactly this value", other)];
  const byTime = [labelled(live.timed ? `From this day on, by ${live.timed}` : "Stored from this day on", since), labelled("Up to and including this day", last)];
  const parts = () => [...(fields.length ? byField : []), ...byTime];
  if (!(await askForm("Show only some records", "Apply", parts, () => true))) return;
  const values = [...[...ticks.querySelectorAll(":checked")].map(({ value }) => value), ...(other.value.trim() ? [other.value.trim()] : [])];
  const kept = state.where.filter((each) => halves(each)[0] !== choice.value || !offered().includes(halves(each)[1]));
  Object.assign(state, { where: [...new Set([...kept, ...values.map((value) => `${choice.value}=${value}`)])], since: since.value, last: last.value });
  await sliceChanged();
}

tools.slice = () => {
  const chip = (text, change) => {
    const remove = () => {
      Object.assign(state, change);
      sliceChanged();
    };
    return Object.assign(button(`${text} ×`, remove), { ariaLabel: `Remove the filter ${text}`, ariaPressed: true });
  };
  byId("slice").hidden = state.stop !== null || !["families", "trends", "breakdown"].includes(state.tab);
  byId("slice").replaceChildren(
    Object.assign(button("Filter…", addFilter), { id: "filter" }),
    ...state.where.map((each) => chip(`${halves(each)[0]}: ${halves(each)[1] || "(none)"}`, { where: state.where.filter((kept) => kept !== each) })),
    ...(state.since ? [chip(`since ${state.since}`, { since: "" })] : []),
    ...(state.last ? [chip(`up to ${state.last}`, { last: "" })] : []),
  );
  keepFocus();
};
