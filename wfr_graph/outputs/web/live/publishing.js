// Publishing broader or narrower families, and taking that back.

import { useState } from "../vendor/hooks.js";
import { ALL_FAMILIES, go } from "../core/address.js";
import { collectionNow } from "../core/answers.js";
import { button, field, h, tick } from "../core/dom.js";
import { familiesText, plural, quoted } from "../core/words.js";
import { allFamilies, change, source } from "./collection.js";
import { ask, confirm, Form } from "./dialogs.js";
import { tell } from "./notice.js";
import { call } from "./service.js";

const KINDS = { n_families: "Families", n_themes: "Themes, each with several families under it" };

async function acceptsEndings(level) {
  if (!(await allFamilies()).families.some(({ name }) => name)) return true;
  const { ends, families } = await call("PUT", "/level", {}, { ...level, dry_run: true });
  const text =
    `With ${familiesText(families)}, there will be no ${quoted(ends.map(({ name }) => name))} any more. ` +
    "You can undo this afterwards.";
  return !ends.length || confirm(`This ends ${plural(ends.length, "name")}`, text, "Go on");
}

/** `level` has a `tau`, `n_families`, `n_themes` or `undo`. Resolves to true if it was published. */
export async function publish(level, seen = collectionNow.get().revision) {
  tell("Working out the families…");
  if (!(await acceptsEndings(level))) return tell("Nothing was changed.");
  const made = await change(seen, "PUT", "/level", level);
  go({ ...ALL_FAMILIES, level: null }, false);
  if (level.undo) tell(`Undone: there are ${familiesText(made.families)} again.`);
  else
    tell(
      `Published ${familiesText(made.families)}${level.n_themes ? ` under ${plural((await source.themes()).length, "theme")}` : ""}.`,
      () => publish({ undo: true }),
    );
  return true;
}

function NumberForm({ done }) {
  const [[count, setCount], [key, setKey], now] = [useState(""), useState("n_families"), collectionNow.get()];
  const kind = ([value, words]) => tick(words, key === value, () => setKey(value), { type: "radio", name: "kind" });
  return h(
    Form,
    { action: "Group them", done, submit: () => ({ [key]: Number(count) }) },
    field(count, setCount, { type: "number", min: 1, max: now.n_records, required: true, "aria-label": "How many" }),
    now.grain === "topics" && h("fieldset", Object.entries(KINDS).map(kind)),
    h("p", "All the records are grouped anew. Your corrections hold, and you are asked before a name ends."),
  );
}

async function askNumber() {
  const level = await ask("How many do you want?", NumberForm);
  if (level) await publish(level);
}

export const levelTools = ({ stop, sample, answer }) =>
  h(
    "span.choices",
    stop !== null &&
      button("Publish this level", () => publish({ tau: sample.stops[stop].tau }, answer.revision), { class: "main" }),
    button("Choose how many…", askNumber, { id: "how-many" }),
  );
