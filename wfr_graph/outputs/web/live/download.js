// Taking the records away as a file.

import { useState } from "../vendor/hooks.js";
import { isFiltered } from "../core/address.js";
import { collectionNow } from "../core/answers.js";
import { button, h, tick } from "../core/dom.js";
import { sliceOf } from "./collection.js";
import { ask } from "./dialogs.js";
import { mention } from "./notice.js";
import { own, send } from "./service.js";

const KINDS = [
  ["Excel workbook", "It has a sheet of records and a sheet of families.", { format: "xlsx" }],
  [
    "CSV for a spreadsheet",
    "A text that begins with =, +, - or @, such as a phone number, gets an apostrophe, so that it is not run as a formula.",
    { format: "csv", bom: true },
  ],
  [
    "Exact CSV",
    "Every value is as it was stored. Load it into another program, and not into a spreadsheet.",
    {
      format: "csv",
      exact: true,
    },
  ],
];

const MERGED = [
  "Merged list",
  "A workbook with one row for each family, and the best value of each column.",
  { format: "xlsx", merged: true },
];

function Kinds({ filter, done }) {
  const [only, setOnly] = useState(isFiltered(filter));
  const kind = ([name, about, how]) =>
    button([h("span.name", name), h("span.facts", about)], () => done({ how, only }), {
      class: "family",
      "aria-label": name,
    });
  return [
    h("div.options", [...(collectionNow.get().grain === "entities" ? [MERGED] : []), ...KINDS].map(kind)),
    isFiltered(filter) && tick("Only the records that pass the filter", only, setOnly),
    h(
      "div.choices",
      button("Cancel", () => done()),
    ),
  ];
}

export async function download(filter) {
  const { how, only } = (await ask("Download the records with their families", Kinds, { filter })) ?? {};
  if (!how) return;
  mention("Preparing the file…");
  const href = URL.createObjectURL(await send("GET", own("/export"), { ...how, ...(only && sliceOf(filter)) }));
  const name = `${document.title}${how.merged ? ", merged" : ""}${only ? ", filtered" : ""}.${how.format}`;
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  mention(`Downloaded ${name}.`);
}
