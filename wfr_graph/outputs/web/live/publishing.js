// Publishing broader or narrower families, and taking that back.

import { ALL_FAMILIES, go } from "../core/address.js";
import { collectionNow } from "../core/answers.js";
import { button, h } from "../core/dom.js";
import { familiesText, plural, quoted } from "../core/words.js";
import { allFamilies, change } from "./collection.js";
import { askText, confirm } from "./dialogs.js";
import { tell } from "./notice.js";
import { call } from "./service.js";

async function acceptsEndings(level) {
  if (!(await allFamilies()).families.some(({ name }) => name)) return true;
  const { ends, families } = await call("PUT", "/level", {}, { ...level, dry_run: true });
  const text =
    `With ${familiesText(families)}, there will be no ${quoted(ends.map(({ name }) => name))} any more. ` +
    "You can undo this afterwards.";
  return !ends.length || confirm(`This ends ${plural(ends.length, "name")}`, text, "Go on");
}

/** `level` has a `tau`, or `n_families`, or `undo`. Resolves to true if it was published. */
export async function publish(level, seen = collectionNow.get().revision) {
  tell("Working out the families…");
  if (!(await acceptsEndings(level))) return tell("Nothing was changed.");
  const made = await change(seen, "PUT", "/level", level);
  go({ ...ALL_FAMILIES, level: null }, false);
  if (level.undo) tell(`Undone: there are ${familiesText(made.families)} again.`);
  else tell(`Published ${familiesText(made.families)}.`, () => publish({ undo: true }));
  return true;
}

async function askNumber() {
  const hint = "All the records are grouped anew. Your corrections hold, and you are asked before a name ends.";
  const options = { type: "number", min: 1, max: collectionNow.get().n_records, required: true, hint };
  const count = await askText("How many families do you want?", "Group them", Number, options);
  if (count) await publish({ n_families: count });
}

export const levelTools = ({ stop, sample, answer }) =>
  h(
    "span.choices",
    stop !== null &&
      button("Publish this level", () => publish({ tau: sample.stops[stop].tau }, answer.revision), { class: "main" }),
    button("Choose how many…", askNumber, { id: "how-many" }),
  );
