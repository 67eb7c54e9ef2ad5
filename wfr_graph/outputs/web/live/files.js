// The tab about what the collection is made of: its files and its columns, and how to take either back.

import { useState } from "../vendor/hooks.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { button, h, labelled, menu } from "../core/dom.js";
import { plural } from "../core/words.js";
import { panel } from "../views/rows.js";
import { lookAgain, rights, useFiles } from "./collection.js";
import { ask, confirm, Form } from "./dialogs.js";
import { showJob } from "./jobs.js";
import { tell } from "./notice.js";
import { DATE_ORDERS, textTicks } from "./preview.js";
import { call, collectionName, get } from "./service.js";

export const whenText = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

export async function removeFile({ file, name, remaining, replaced }) {
  const kept = replaced
    ? ` The ${plural(replaced, "record")} that it brought up to date will stay as they are now.`
    : "";
  const text = `This deletes the ${plural(
    remaining,
    "record",
  )} that it added.${kept} You can add the file again later.`;
  if (!(await confirm(`Remove ${name}?`, text, "Remove its records"))) return tell(null);
  tell(`Removing ${name}…`);
  const { removed } = await call("DELETE", `/files/${file}`).finally(lookAgain);
  tell(`Removed the ${plural(removed, "record")} of ${name}.`);
}

async function deleteCollection() {
  const text =
    `This deletes its ${plural(collectionNow.get().n_records, "record")}, with all names and corrections, ` +
    "and cannot be undone. You can then begin it afresh with another file.";
  if (!(await confirm(`Delete the collection “${collectionName()}”?`, text, "Delete it"))) return;
  await call("DELETE", "").finally(lookAgain);
  location.hash = "";
  tell(`Deleted the collection “${collectionName()}”.`);
}

function ColumnsForm({ done }) {
  const { value: now, error } = useAnswer("columns", () => get("/columns"), { follows: false });
  const [changes, setChanges] = useState({});
  if (!now) return h(Form, { action: "Change them", off: true, done }, h("p", error?.message ?? "One moment…"));
  const { text, time, date_order: order, id, fields } = { ...now, ...changes };
  const set = (key) => (value) => setChanges({ ...changes, [key]: value || null });
  const orders = [["auto", "Whatever the dates give away"], ...DATE_ORDERS];
  return h(
    Form,
    {
      action: "Change them",
      done,
      submit: () => changes,
      off: !Object.keys(changes).length || changes.text?.length === 0,
    },
    textTicks(fields, text, set("text")),
    h("p.hint", "With other texts, every record is read and grouped anew. Names and corrections are kept."),
    labelled("Column of dates", menu([["", "None"], ...fields.map((name) => [name])], time ?? "", set("time"))),
    time && labelled("A date such as 03/04 means", menu(orders, order, set("date_order"))),
    h(
      "p.hint",
      `${
        id ? `The ids come from “${id}”` : "There is no column of ids"
      }. To change that, remove the files and add them again.`,
    ),
  );
}

async function changeColumns() {
  const changes = await ask("The collection's columns", ColumnsForm);
  if (!changes) return;
  const { result } = await showJob(
    "Changing the columns",
    async () => (await call("PUT", "/columns", {}, changes)).key,
  );
  tell(
    result
      ? `The columns are changed, and ${plural(result.moved, "record has", "records have")} changed family.`
      : "Cancelled. Nothing was changed.",
  );
}

export function Files() {
  const [answer, writes] = [useFiles(), rights.get().may_write];
  const row = (each) =>
    h(
      "div.member",
      { key: each.file },
      h(
        "span.text",
        h("span.name", each.name),
        h(
          "span.hint",
          `${whenText(each.time)} · added ${plural(each.added, "record")}, and brought ${plural(
            each.replaced,
            "other",
          )} up to date`,
        ),
      ),
      writes &&
        each.remaining > 0 &&
        button("Remove…", () => removeFile(each), { "aria-label": `Remove ${each.name}` }),
    );
  const bar =
    writes && h("div.choices", button("Columns…", changeColumns), button("Delete the collection…", deleteCollection));
  const status = answer.value?.length
    ? "The files that were added on this page, the latest first"
    : "No file was added on this page.";
  return panel({ answer, bar, status }, answer.value?.map(row));
}
