// Bringing a file in, and saying what it has changed.

import { ALL_FAMILIES, go, NO_FILTER, openFamily } from "../core/address.js";
import { collectionNow } from "../core/answers.js";
import { button, h } from "../core/dom.js";
import { familiesText, number, plural, quoted, shortened } from "../core/words.js";
import { familyRow } from "../views/rows.js";
import { allFamilies, rights, useFamilies } from "./collection.js";
import { ask } from "./dialogs.js";
import { removeFile } from "./files.js";
import { showJob } from "./jobs.js";
import { Refusal, tell } from "./notice.js";
import { PreviewForm, sendFile } from "./preview.js";
import { get, own } from "./service.js";

export const { max_upload: LARGEST } = JSON.parse(document.getElementById("data").textContent);

const skippedText = (count) =>
  count ? ` ${plural(count, "row")} had no text, and ${count === 1 ? "was" : "were"} left out.` : "";

function News({ news, done }) {
  const { added, unchanged, replaced, skipped, moved, born = [], grown = [], joined = [], lost = [] } = news;
  const [familyWith, { revision }] = [useFamilies(), collectionNow.use()];
  const section = (title, found, note = ({ gain }) => `${number(gain)} new`) =>
    found.length > 0 && [
      h("p.section.hint", title),
      found.map((each) => familyRow(familyWith(each.family), note(each), () => done(each.family))),
    ];
  const births = news.new_families ? plural(news.new_families, "family is", "families are") : "No family is";
  return [
    h(
      "p",
      `${plural(added, "record is", "records are")} new, ${plural(unchanged, "was", "were")} here already, and ` +
        `${plural(replaced, "was", "were")} brought up to date.${skippedText(skipped)}`,
      "new_families" in news && ` ${births} new.`,
    ),
    moved > 0 &&
      h("p", `In the light of them, ${plural(moved, "earlier record has", "earlier records have")} changed family.`),
    lost.length > 0 && h("p.marked", `No family has the name ${quoted(lost)} any more.`),
    revision > news.revision && h("p.marked", "The collection has changed again since this file was stored."),
    h(
      "div.options",
      section("New families", born),
      section("Where most of the new records went", grown),
      section(
        "Families that another has joined",
        joined,
        ({ gain, name }) => `${number(gain)} joined it${name ? ` from “${shortened(name, 24)}”` : ""}`,
      ),
    ),
    h(
      "div.choices",
      button("Close", () => done(), { class: "main", autofocus: true }),
    ),
  ];
}

/** The tab remembers the work, so that after a reload it can still say what became of the file. */
async function store(name, start) {
  function remember(key) {
    sessionStorage.setItem(own("/uploads"), JSON.stringify({ name, key }));
    return key;
  }
  remember();
  const outcome = showJob(`Working on ${name}`, () => start().then(remember));
  const { result, late } = await outcome.finally(() => sessionStorage.removeItem(own("/uploads")));
  if (!result) return tell(`Cancelled. Nothing of ${name} was stored.`);
  go({ ...ALL_FAMILIES, ...NO_FILTER, level: null, q: "" });
  const undo = result.added > 0 ? () => removeFile({ ...result, name, remaining: result.added }) : undefined;
  const { grain, n_families: count, n_outliers: outliers } = collectionNow.get();
  const found =
    grain === "entities"
      ? `Found ${plural(result.rows - outliers - count, "duplicate")} among ${plural(result.rows, "record")}.${skippedText(result.skipped)} The tab Review has the closest calls, and Download has the merged list.`
      : `Found ${familiesText(collectionNow.get().n_families ?? 0)} in ${plural(result.rows, "record")}.` +
        `${skippedText(result.skipped)} ${
          result.note ?? ""
        }${outliers ? ` ${plural(outliers, "record is", "records are")} in no family, as happens to texts such as “N/A” and to a few in another language.` : ""} If they are too broad or too narrow, press “Choose how many…”.`;
  if (late) return tell(`It was too late to cancel: ${name} is stored.`, undo);
  tell(result.first ? found : `Stored ${name}.`, undo);
  await allFamilies(); // The news name the families from the start.
  const family = result.first ? undefined : await ask("What is new", News, { news: result });
  if (family !== undefined) openFamily(family);
}

const inDoubt = (name) => `It is not known whether ${name} arrived. The tab Files lists each file that is stored.`;

export async function resumeUpload() {
  const { name, key } = JSON.parse(sessionStorage.getItem(own("/uploads"))) ?? {};
  if (!name) return;
  const find = async () => key ?? (await get("/files")).working?.key ?? Promise.reject(new Refusal(inDoubt(name)));
  await store(name, find).catch((error) => tell(error.status === 404 ? inDoubt(name) : error.message));
}

async function bringIn(chosen) {
  const { name, size } = chosen;
  if (size > LARGEST) {
    return tell(`${name} is larger than the limit of ${LARGEST >> 20} MB. Split it, and add the parts one by one.`);
  }
  if (!size) return tell(`${name} is empty.`);
  tell(null);
  // This copy is what the person is shown and what is stored, even if the file is saved again meanwhile.
  const unreadable = () => Promise.reject(new Refusal(`${name} cannot be read. Choose it again.`));
  await offer(new File([await chosen.arrayBuffer().catch(unreadable)], name));
}

async function offer(file, earlier, refusal) {
  const said = await ask(file.name, PreviewForm, { file, earlier, refusal, wide: true });
  if (!said) return;
  try {
    await store(file.name, () => sendFile(file, said));
  } catch (error) {
    if (error.status === 422) await offer(file, said, error.message);
    else tell(error.status ? error.message : `${error.message} ${inDoubt(file.name)}`);
  }
}

const chooser = document.body.appendChild(document.createElement("input"));
Object.assign(chooser, { type: "file", accept: ".xlsx,.xlsm,.csv,.tsv,.txt", hidden: true });
chooser.onchange = () => chooser.files.length && bringIn(chooser.files[0]).finally(() => (chooser.value = ""));
export const chooseFile = () => chooser.click();

addEventListener("dragover", (event) => rights.get()?.may_write && event.preventDefault());
addEventListener("drop", (event) => {
  const { files } = event.dataTransfer;
  if (!files.length || !rights.get()?.may_write) return;
  event.preventDefault();
  if (files.length > 1) tell("Drop one file at a time.");
  else if (!document.querySelector("dialog")) bringIn(files[0]);
});
