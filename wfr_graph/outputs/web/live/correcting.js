// What a person can do to families. Each action takes the revision that they had `seen` when they began it.

import { useState } from "../vendor/hooks.js";
import { address, go } from "../core/address.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { button, field, h, observable, tick } from "../core/dom.js";
import { plural, quoted, sentence, titleOf } from "../core/words.js";
import { example, familyRow, heading } from "../views/rows.js";
import { allFamilies, change } from "./collection.js";
import { ask, askText, Form } from "./dialogs.js";
import { tell } from "./notice.js";
import { call, get } from "./service.js";

const LISTED = 100;

export async function undo({ id }, seen) {
  const undone = await change(seen, "DELETE", `/corrections/${id}`);
  tell(`Undone: ${undone.summary}.`);
}

export const tellOf = (made, text = sentence(made.summary)) => tell(text, () => undo(made, made.revision));

/** A name is no stored correction, so only this page remembers the one before. */
export const renames = observable([]);

export async function undoRename(made, seen) {
  await change(seen, "PUT", made.path, { name: made.was });
  const all = renames.get();
  renames.set(all.filter((each, at) => each.path !== made.path || at < all.indexOf(made)));
  tell(`Undone: the ${made.kind} is “${made.title}” again.`);
}

/** Names a family, or a theme. */
export function rename(family, seen) {
  const [kind, path] =
    "family" in family ? ["family", `/families/${family.family}/name`] : ["theme", `/themes/${family.theme}/name`];
  async function submit(typed) {
    const name = typed || null;
    if (name === family.name) return;
    await change(seen, "PUT", path, { name });
    const { revision } = collectionNow.get();
    const summary = `Renamed “${titleOf(family)}” to “${titleOf({ ...family, name })}”`;
    const made = { kind, path, was: family.name, title: titleOf(family), summary };
    renames.set([...renames.get(), made]);
    tell(`${summary}.`, () => undoRename(made, revision));
  }
  return askText(`Name this ${kind}`, "Save", submit, { value: family.name ?? "", placeholder: family.label ?? "" });
}

/** Lists the other families as they were when it opened, those nearest to `from` first. */
function OtherFamilies({ from, pick }) {
  const [typed, setTyped] = useState("");
  const { value: others = [], error } = useAnswer(
    "others",
    async () => {
      const near = from < 0 ? [] : (await get(`/families/${from}`)).relatives.map((each) => each.family);
      const rank = ({ family }) => (near.includes(family) ? near.indexOf(family) : near.length);
      return (await allFamilies()).families.filter(({ family }) => family !== from).sort((a, b) => rank(a) - rank(b));
    },
    { follows: false },
  );
  const fitting = others.filter((each) =>
    `#${each.family} ${titleOf(each)}`.toLowerCase().includes(typed.trim().toLowerCase()),
  );
  function onKeyDown(event) {
    if (event.key !== "Enter") return;
    event.preventDefault();
    if (typed.trim() && fitting.length) pick(fitting[0]);
  }
  return [
    field(typed, setTyped, {
      type: "search",
      placeholder: "Filter by name or id",
      "aria-label": "Filter",
      onKeyDown,
    }),
    h(
      "div.options",
      error?.message,
      fitting.slice(0, LISTED).map((each) => familyRow(each, undefined, () => pick(each), example(each.typical))),
    ),
  ];
}

const askWhichName = (pair) =>
  ask("Which name should the merged family have?", ({ done }) => [
    h("p", "The other name ends. Undoing the merge brings it back."),
    h(
      "div.options",
      pair.map((each) => familyRow(each, undefined, () => done(each))),
    ),
    h(
      "div.choices",
      button("Cancel", () => done()),
    ),
  ]);

export async function merge(family, seen) {
  const other = await ask(`Merge “${titleOf(family)}” with…`, ({ done }) => [
    h(OtherFamilies, { from: family.family, pick: done }),
    h(
      "div.choices",
      button("Cancel", () => done()),
    ),
  ]);
  if (!other) return;
  const pair = [family, other].sort((a, b) => !a.name - !b.name || b.size - a.size);
  const kept = family.name && other.name ? await askWhichName(pair) : pair[0];
  if (!kept) return;
  const ended = pair.find((each) => each !== kept);
  const made = await change(seen, "POST", "/merge", { families: [kept.family, ended.family] });
  if (address.get().family === family.family) go({ family: kept.family }, false);
  tellOf(made, `Merged “${titleOf(ended)}” into “${titleOf(kept)}”.`);
}

export function split({ family, ...described }, seen) {
  return ask(`Split “${titleOf({ family, ...described })}”?`, ({ done }) => {
    const [parts, setParts] = useState(2);
    const dryRun = () => call("POST", "/split", {}, { family, parts, dry_run: true });
    const { value, error, current } = useAnswer(parts, dryRun, { follows: false });
    const submit = async () => tellOf(await change(seen, "POST", "/split", { family, parts }));
    const part = ({ keywords, size, typical }, at) =>
      h(
        "div.family",
        heading({ label: keywords.slice(0, 4).join(" · ") || `Part ${at + 1}`, size, colour: "none" }),
        typical.map(example),
      );
    const others = [
      button("More parts", () => setParts(parts + 1), { off: Boolean(error) }),
      button("Fewer parts", () => setParts(parts - 1), { off: parts === 2 }),
    ];
    const shown = current ? (error?.message ?? value.parts.map(part)) : "Looking for the parts…";
    return h(Form, { action: "Split", submit, done, others, off: !current || Boolean(error) }, h("div.options", shown));
  });
}

/** Moves records into a family, or for null into a new one. */
export async function moveTo(target, ids, spread, seen) {
  const made = await change(seen, "POST", "/move", { ids, family: target?.family ?? null, spread });
  const along = made.moved > ids.length ? `, and ${plural(made.moved - ids.length, "other")} with them,` : "";
  const moved = ids.length === 1 ? `record ${ids[0]}` : plural(ids.length, "record");
  const ended = made.events.filter(({ kind, name }) => name && ["end", "merge"].includes(kind)).map(({ name }) => name);
  const emptied = ended.length ? ` That has emptied ${quoted(ended)}.` : "";
  tellOf(made, `Moved ${moved}${along} to ${target ? `“${titleOf(target)}”` : "a new family"}.${emptied}`);
  return made;
}

/** Resolves to the correction, or to nothing if it was cancelled. */
export async function move(ids, from, seen) {
  const chosen = await ask(`Move ${plural(ids.length, "record")} to…`, ({ done }) => {
    const [spread, setSpread] = useState(false);
    return [
      from.name &&
        ids.length === from.size &&
        h("p.marked", `These are all its records, so the name “${from.name}” will end.`),
      h(OtherFamilies, { from: from.family, pick: (target) => done({ target, spread }) }),
      tick("Take along the records that plainly belong with them", spread, setSpread),
      h(
        "div.choices",
        button("Start a new family", () => done({ target: null, spread })),
        button("Cancel", () => done()),
      ),
    ];
  });
  return chosen && moveTo(chosen.target, ids, chosen.spread, seen);
}

export const keepApart = async (ids, seen) => tellOf(await change(seen, "POST", "/keep-apart", { ids }));
