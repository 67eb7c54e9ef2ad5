// Correcting a family from its view, and the tab that lists the corrections.

const picked = new Set();

async function changed() {
  picked.clear();
  state.selected = null;
  await reload();
  if (state.tab !== "families") drawPanel();
  if (state.overview?.stale) drawOverview();
}

async function undo(id) {
  const undone = await api(`/corrections/${id}`, undefined, "DELETE");
  await changed();
  tell(`Undone: ${undone.summary}.`);
}

const tellOf = (made) => tell(`${made.summary[0].toUpperCase()}${made.summary.slice(1)}.`, button("Undo", () => undo(made.id)));

async function correct(path, body) {
  const made = await api(path, body);
  if (!familyWith(state.chosen?.family) || path === "/merge") state.chosen = { family: made.families[0], members: [] };
  await changed();
  tellOf(made);
}

// Resolves to a family's id, to null for a new family, or to undefined if cancelled.
async function pickFamily(title, from, ...extras) {
  const near = from.family < 0 ? [] : (await api(`/families/${from.family}`)).relatives.map((each) => each.family);
  const rank = (family) => (near.includes(family.family) ? near.indexOf(family.family) : near.length);
  const others = state.families.filter((each) => each.family >= 0 && each.family !== from.family).sort((a, b) => rank(a) - rank(b));
  return dialog(title, (done) => {
    const typing = input({ type: "search", placeholder: "Filter by name or id", ariaLabel: "Filter" }, "field");
    const list = element("div", "options");
    typing.oninput = () => {
      const typed = typing.value.trim().toLowerCase();
      const fitting = others.filter((each) => `#${each.family} ${nameOf(each)}`.toLowerCase().includes(typed));
      list.replaceChildren(...fitting.slice(0, PAGE).map((each) => familyRow({ ...each, size: each.total }, [], () => done(each.family))));
    };
    typing.onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      list.firstChild?.click();
    };
    typing.oninput();
    const fresh = extras.length ? [button("Start a new family", () => done(null))] : [];
    return [typing, list, ...extras, element("div", "choices", ...fresh, button("Cancel", () => done()))];
  });
}

async function rename(family) {
  const name = await askText("Name this family", "Save", { value: family.name ?? "", placeholder: family.label ?? "" });
  if (name === undefined) return;
  await setName(family.family, name || null);
  const made = { family: family.family, was: family.name, summary: `Renamed “${nameOf(family)}” to “${titleOf(family.family)}”` };
  renames.push(made);
  tell(`${made.summary}.`, button("Undo", () => undoRename(made)));
}

// A name is no stored correction, so only this page remembers the one before.
let renames = [];

async function setName(family, name) {
  await api(`/families/${family}/name`, { name }, "PUT");
  await changed();
}

async function undoRename(made) {
  renames = renames.filter((each, at) => each.family !== made.family || at < renames.indexOf(made));
  await setName(made.family, made.was);
  tell(`Undone: the family is “${titleOf(made.family)}” again.`);
}

// `level` has a `tau`, or `n_families`.
async function publish(level) {
  const before = { tau: state.overview?.published };
  tell("Publishing…");
  const made = await api("/level", level, "PUT");
  // The slider's stops belong to the level that was published before.
  const publishedStop = level.n_families ? -1 : state.overview?.stops.findIndex((stop) => stop.tau === made.tau) ?? -1;
  const overview = publishedStop < 0 ? null : Object.assign(state.overview, { published: made.tau, publishedStop });
  Object.assign(state, { overview, stop: null, chosen: null });
  if (!overview) {
    byId("suggested").replaceChildren();
    byId("map").getContext("2d").reset();
  }
  await changed();
  // Families that were drawn for a number have a hierarchy of their own, in which the old τ means little.
  const back = level.n_families ? [] : [button("Go back", () => publish(before))];
  tell(`Published ${plural(made.families, "family", "families")}. New records will join these, or start new ones.`, ...back);
  await drawOverview();
}

async function askNumber() {
  const title = "How many families do you want? All the records are grouped anew, and your corrections hold";
  const count = await askText(title, "Group them", { type: "number", min: 1, max: state.counts.records, required: true });
  if (count) await publish({ n_families: +count });
}

tools.level = () => (!live.mayWrite ? [] : [
  ...(state.stop === null ? [] : [button("Publish this level", () => publish({ tau: state.overview.stops[state.stop].tau }), "main"), " "]),
  Object.assign(button("Choose how many…", askNumber), { id: "how-many" }),
]);

async function merge(family) {
  const other = await pickFamily(`Merge “${nameOf(family)}” with…`, family);
  if (other === undefined) return;
  const larger = familyWith(other).total > family.total;
  await correct("/merge", { families: larger ? [other, family.family] : [family.family, other] });
}

async function split(family, parts = 2) {
  const shown = await api("/split", { family: family.family, parts, dry_run: true });
  const wanted = await dialog(`Split “${nameOf(family)}” into ${parts}?`, (done) => [
    element("div", "options", ...shown.parts.map((part) => element("div", "family",
      element("span", "heading", element("span", "name", part.keywords.slice(0, 4).join(" · ")), element("span", "size", plural(part.size, "record"))),
      ...part.typical.map((member) => element("span", "example", member.caption || String(member.id)))))),
    element("div", "choices", button("Split", () => done(parts), "main"), button("More parts", () => done(parts + 1)), button("Cancel", () => done())),
  ]);
  if (wanted === parts) await correct("/split", { family: family.family, parts });
  else if (wanted) await split(family, wanted);
}

async function move(family) {
  const [ids, spread] = [[...picked], input({ type: "checkbox" })];
  const along = element("label", "hint", spread, " Take along the records that plainly belong with them");
  const target = await pickFamily(`Move ${plural(ids.length, "record")} to…`, family, along);
  if (target !== undefined) await correct("/move", { ids, family: target, spread: spread.checked });
}

function markPicked() {
  for (const [id, ready] of Object.entries({ move: picked.size, gather: picked.size, apart: picked.size === 2 })) {
    if (byId(id)) byId(id).disabled = !ready;
  }
}

tools.bar = (family) => {
  if (!live.mayWrite) return [];
  if (picked.family !== family.family) picked.clear();
  picked.family = family.family;
  const whole = family.family < 0 ? [] : [Object.assign(button("Rename", () => rename(family)), { id: "rename" }), button("Merge", () => merge(family)), button("Split", () => split(family))];
  const some = [
    Object.assign(button("Move", () => move(family)), { id: "move", title: "Tick some records first", disabled: !picked.size }),
    Object.assign(button("Keep apart", () => correct("/keep-apart", { ids: [...picked] })), { id: "apart", title: "Tick two records first", disabled: picked.size !== 2 }),
  ];
  return [element("div", "choices", ...whole, ...some)];
};

tools.pick = ({ id }) => {
  const onchange = ({ target }) => {
    picked[target.checked ? "add" : "delete"](id);
    markPicked();
  };
  return live.mayWrite ? [input({ type: "checkbox", checked: picked.has(id), onchange })] : [];
};

tabs.corrections = {
  title: "Corrections",
  async draw(current) {
    const { corrections } = await api("/corrections");
    if (!current()) return;
    showPanel(
      (renames.length ? `${plural(renames.length, "rename")} on this page. ` : "")
        + (corrections.length ? `${plural(corrections.length, "correction")} in force, the latest first` : "No correction is in force."),
      ...renames.toReversed().map((each) => element("div", "member", element("span", "text", each.summary), button("Undo", () => undoRename(each)))),
      ...corrections.reverse().slice(0, 10 * PAGE).map((each) => element("div", "member",
        element("span", "text", each.summary, element("span", "hint", [`Correction ${each.id}`, ...each.families.slice(0, 3).filter(familyWith).map((id) => `#${id} is “${shortened(titleOf(id), 40)}”`)].join(" · "))),
        ...(live.mayWrite ? [button("Undo", () => undo(each.id))] : []))),
    );
  },
};
