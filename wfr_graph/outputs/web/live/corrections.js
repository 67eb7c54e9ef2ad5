// The tab that lists the corrections, each with the families and records that it is about.

import { collectionNow, useAnswer } from "../core/answers.js";
import { button, h } from "../core/dom.js";
import { plural, quoted, sentence, shortened } from "../core/words.js";
import { panel, useLimit } from "../views/rows.js";
import { rights, useTitles } from "./collection.js";
import { renames, undo, undoRename } from "./correcting.js";
import { publish } from "./publishing.js";
import { get } from "./service.js";

export function Corrections() {
  const answer = useAnswer("corrections", async () => (await get("/corrections")).corrections.reverse());
  const [[limit, more], titleWith, renamed] = [useLimit(), useTitles(), renames.use()];
  const [{ value: corrections = [], revision: seen }, writes] = [answer, rights.get().may_write];
  const row = (key, takeBack, ...text) =>
    h("div.member", { key }, h("span.text", ...text), writes && button("Undo", takeBack));
  const correctionRow = (each) =>
    row(
      each.id,
      () => undo(each, seen),
      each.families.length > 0 && h("span.name", quoted(each.families.slice(0, 4).map(titleWith))),
      sentence(each.summary),
      each.records.map(({ id, caption }) => h("span.facts", `${id}: ${shortened(caption, 120)}`)),
      h("span.hint", `Correction ${each.id}`),
    );
  const status = [
    renamed.length > 0 && `${plural(renamed.length, "rename")} on this page. `,
    corrections.length
      ? `${plural(corrections.length, "correction")} in force, the latest first`
      : "No correction is in force.",
  ];
  const bar =
    writes &&
    collectionNow.get().can_undo_level &&
    h(
      "div.choices.hint",
      button("Undo the last change of the level", () => publish({ undo: true })),
    );
  return panel(
    { answer, status, bar },
    renamed.map((each, at) => row(`rename ${at}`, () => undoRename(each, seen), each.summary)).reverse(),
    corrections.slice(0, limit).map(correctionRow),
    more(corrections.length),
  );
}
