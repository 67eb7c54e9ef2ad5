// What a person can do to themes, and how they bring their own categories.

import { useState } from "../vendor/hooks.js";
import { button, h, tick } from "../core/dom.js";
import { plural, quoted, titleOf } from "../core/words.js";
import { change, source } from "./collection.js";
import { tellOf } from "./correcting.js";
import { ask, Form } from "./dialogs.js";
import { get } from "./service.js";

const names = async () => Object.values((await get("/names")).names);

export async function moveFamily(family, seen) {
  const others = (await source.themes()).filter(({ theme }) => theme !== family.theme);
  const chosen = await ask(`Put “${titleOf(family)}” under…`, ({ done }) => [
    h(
      "div.options",
      others.map((each) => button(h("span.name", titleOf(each)), () => done(each), { class: "family" })),
    ),
    h(
      "div.choices",
      button("Start a new theme", () => done({ theme: null })),
      button("Cancel", () => done()),
    ),
  ]);
  if (!chosen) return;
  const made = await change(seen, "POST", "/move-family", { family: family.family, theme: chosen.theme });
  tellOf(made, `Put “${titleOf(family)}” under ${chosen.theme === null ? "a new theme" : `“${titleOf(chosen)}”`}.`);
}

/** A line is a name, and perhaps a description after a tab, as from a spreadsheet, or after a colon. */
function categoriesIn(text) {
  const lines = text
    .split("\n")
    .map((line) => /^(.*?)(?:\t(.*))?$/s.exec(line.trim().replace(/^([^\t]*?): (?!.*\t)/, "$1\t")));
  return Object.fromEntries(
    lines.filter(([, name]) => name).map(([, name, about = ""]) => [name.trim(), about.trim()]),
  );
}

export const teachCategories = (seen) =>
  ask("Use your own categories", ({ done }) => {
    const [[text, setText], [only, setOnly]] = [useState(""), useState(false)];
    const categories = categoriesIn(text);
    async function submit() {
      const before = await names();
      const made = await change(seen, "POST", "/teach", { categories, only });
      const after = await names();
      const ended = before.filter((name) => !after.includes(name));
      tellOf(
        made,
        `Sorted the records into ${plural(made.families.length, "category", "categories")}, which now have their names in the list.` +
          (made.unmatched.length ? ` No record fits ${quoted(made.unmatched)}.` : "") +
          (ended.length ? ` They take the place of ${quoted(ended)}.` : ""),
      );
    }
    const count = Object.keys(categories).length;
    return h(
      Form,
      { action: `Sort into ${plural(count, "category", "categories")}`, submit, done, off: !count },
      h("p", "Paste a name on each line. A description may follow it, as in “Billing: invoices, refunds and prices”."),
      h("textarea.field", { rows: 10, "aria-label": "Categories", onInput: ({ target }) => setText(target.value) }),
      tick("Give every record one of them", only, setOnly),
      h("p.hint", "Otherwise the records that fit none keep families of their own, which show what your list lacks."),
    );
  });
