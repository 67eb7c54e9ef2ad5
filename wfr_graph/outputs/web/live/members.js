// One family's stored members, with the tools that correct it.

import { useState } from "../vendor/hooks.js";
import { go } from "../core/address.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { button, h, tick, toggled } from "../core/dom.js";
import { dateText, number, plural, shortened } from "../core/words.js";
import { heading, memberRow, panel, useLimit } from "../views/rows.js";
import { allFamilies, MOST, rights, sliceOf, useFields, useTitles } from "./collection.js";
import { keepApart, merge, move, rename, split } from "./correcting.js";
import { ask, Form } from "./dialogs.js";
import { Reasons } from "./reasons.js";
import { get, unlessMissing } from "./service.js";
import { moveFamily } from "./theming.js";

/** Returns the fields to show with each record, and a function that puts them in a line with its other facts. */
export function useFacts({ show }) {
  const [fields, titleWith] = [useFields().value ?? [], useTitles()];
  const shown = show.length
    ? show
    : fields
        .filter(({ recurs }) => recurs)
        .slice(0, 3)
        .map(({ name }) => name);
  const said = (value) => shortened(typeof value === "string" ? value : JSON.stringify(value), 80);
  const factsOf = ({ time, metadata, confidence, runner_up: runnerUp }) =>
    [
      collectionNow.get().settings?.time_field && time && dateText(time),
      ...shown
        .filter((name) => Object.hasOwn(metadata, name) && ![null, ""].includes(metadata[name]))
        .map((name) => `${name}: ${said(metadata[name])}`),
      `confidence ${confidence.toFixed(2)}`,
      runnerUp >= 0 && `runner-up: ${titleWith(runnerUp)}`,
    ]
      .filter(Boolean)
      .join(" · ");
  return { fields, shown, factsOf };
}

function FieldsForm({ fields, shown, done }) {
  const [chosen, choose] = useState(shown);
  const ticks = fields.map(({ name }) => tick(name, chosen.includes(name), (on) => choose(toggled(chosen, name, on))));
  // An address without fields asks for the usual ones, so an empty name stands for none.
  const submit = () => go({ show: chosen.length ? chosen : [""] });
  return h(Form, { action: "Show", done, submit }, h("fieldset.ticks", ticks));
}

export const tickBox = (checked, set) =>
  h("input", { type: "checkbox", checked, onChange: ({ target }) => set(target.checked) });

async function described(family) {
  const { families, outliers } = await allFamilies();
  if (family < 0) return { family, size: outliers };
  return families.find((each) => each.family === family) ?? get(`/families/${family}`).catch(unlessMissing);
}

export function Members({ scene: { view, filter, typed, open } }) {
  const [[limit, more], [ticked, setTicked], { fields, shown, factsOf }] = [useLimit(), useState([]), useFacts(view)];
  const leastSure = view.order === "least-sure";
  // A family that was found by its title shows all its members.
  const slice = sliceOf({ ...filter, typed: open?.matches ? typed : "" });
  const query = { count: Math.min(limit, MOST), least_sure: leastSure, ...slice };
  const answer = useAnswer(query, async () => {
    const family = await described(view.family);
    return { family, members: family ? (await get(`/families/${family.family}/members`, query)).members : [] };
  });
  const { value: { family, members } = { family: open, members: [] }, revision: seen } = answer;
  if (!family) {
    return panel({ answer, status: `There is no family ${view.family} now. It may have been merged into another.` });
  }

  // Only what is ticked on the screen is acted on.
  const ids = members.map(({ id }) => id).filter((id) => ticked.includes(id));
  const [writes, off] = [rights.get().may_write, !answer.value];
  const moveTicked = async () => (await move(ids, family, seen)) && setTicked([]);
  const partTicked = () => keepApart(ids, seen).then(() => setTicked([]));
  const bar = [
    heading(family),
    writes &&
      h(
        "div.choices",
        family.family >= 0 && [
          button("Rename", () => rename(family, seen), { id: "rename", off }),
          button("Merge", () => merge(family, seen), { id: "merge", off }),
          button("Split", () => split(family, seen), { id: "split", off }),
          Number.isInteger(family.theme) && button("Theme…", () => moveFamily(family, seen), { id: "theme", off }),
        ],
        button("Move", moveTicked, { id: "move", off: !ids.length, title: "Tick some records first" }),
        button("Keep apart", partTicked, { id: "apart", off: ids.length !== 2, title: "Tick two records first" }),
      ),
    h(
      "div.choices.hint",
      button("Least sure first", () => go({ order: leastSure ? "" : "least-sure" }), { "aria-pressed": leastSure }),
      fields.length > 0 &&
        button("Fields…", () => ask("Show these fields with each record", FieldsForm, { fields, shown })),
    ),
  ];
  const passing = members.length < query.count ? members.length : open?.matches || (open ?? family).size;
  const some = passing < family.size ? `${number(passing)} of ` : "";
  const status = `${some}${plural(family.size, "member")}, ${leastSure ? "least sure" : "most typical"} first`;
  const row = (member) => {
    const box = writes && tickBox(ids.includes(member.id), (on) => setTicked(toggled(ticked, member.id, on)));
    return memberRow(member, { box, facts: factsOf(member) });
  };
  // The reasons are those for the two that are ticked, or else for the first and the last.
  const [a, b] = ids.length === 2 ? ids : [members[0]?.id, members.at(-1)?.id];
  const reasons = collectionNow.get().grain === "entities" && a !== b && h(Reasons, { a, b });
  return panel({ bar, answer, status }, reasons, members.map(row), limit < MOST && more(passing));
}
