// The live page. The address and the collection's revision are its state, and every view is drawn from those.

import { render } from "./vendor/preact.js";
import { ALL_FAMILIES, go } from "./core/address.js";
import { collectionNow } from "./core/answers.js";
import { button, h, keepFocus } from "./core/dom.js";
import { shortened, titleOf } from "./core/words.js";
import { Breakdown } from "./live/breakdown.js";
import { Calibrate } from "./live/calibrate.js";
import { rights, source, trouble, useFiles, watch } from "./live/collection.js";
import { askService, chooseCollection, newCollection } from "./live/collections.js";
import { rename } from "./live/correcting.js";
import { Corrections } from "./live/corrections.js";
import { download } from "./live/download.js";
import { Files, whenText } from "./live/files.js";
import { filterBar } from "./live/filter.js";
import { Members } from "./live/members.js";
import { Notice } from "./live/notice.js";
import { levelTools } from "./live/publishing.js";
import { Review } from "./live/review.js";
import { useSample } from "./live/sample.js";
import { Found } from "./live/search.js";
import { select, Selection, useSelection } from "./live/selection.js";
import { collectionName, isSignedIn, linkTo, signOut } from "./live/service.js";
import { teachCategories } from "./live/theming.js";
import { chooseFile, LARGEST, resumeUpload } from "./live/upload.js";
import { Atlas } from "./map/map.js";
import { Families } from "./views/families.js";
import { browser, header, searchBox } from "./views/frame.js";
import { Level } from "./views/level.js";
import { useScene } from "./views/scene.js";
import { Summary } from "./views/summary.js";
import { Trends } from "./views/trends.js";

function FamiliesTab({ scene }) {
  const [{ view, stop }, selected] = [scene, useSelection(scene)];
  if (selected) return h(Selection, { key: selected, selected });
  if (view.find) return h(Found, { key: view.find, scene });
  if (stop === null && view.family !== null) return h(Members, { key: view.family, scene });
  if (!rights.get().may_write || !scene.level?.themes?.length) return h(Families, { scene });
  const seen = scene.answer.revision;
  const own =
    collectionNow.get().model &&
    h(
      "div.choices.hint",
      button("Use your own categories…", () => teachCategories(seen)),
    );
  const themeTools = (theme) =>
    button("Rename", () => rename(theme, seen), { "aria-label": `Rename the theme ${titleOf(theme)}` });
  return h(Families, { scene, tools: own, themeTools });
}

const READERS_TABS = {
  families: ["Families", FamiliesTab],
  trends: ["Trends", Trends],
  breakdown: ["Breakdown", Breakdown],
  corrections: ["Corrections", Corrections],
  files: ["Files", Files],
};
const WRITERS_TABS = { ...READERS_TABS, review: ["Review", Review], calibrate: ["Calibrate", Calibrate] };

function collectionButtons() {
  const { collections = [], may_write: writes } = rights.get() ?? {};
  return [
    collections.some((name) => name !== collectionName()) && button("Collections…", chooseCollection),
    writes && button("New collection", newCollection),
    isSignedIn() && button("Sign out", signOut),
  ];
}

function Collection() {
  const [drawn, writes, [latest] = []] = [useSample(), rights.get().may_write, useFiles().value];
  const scene = useScene(source, drawn.value);
  const selected = useSelection(scene);
  const onKeyDown = ({ key, target: { value } }) =>
    key === "Enter" && value.trim() && go({ ...ALL_FAMILIES, find: value.trim(), q: "", level: null });
  const search = searchBox(scene, { placeholder: "Type to narrow, Enter to search", onKeyDown }, Boolean(selected));
  const actions = [
    writes && button("Add a file", chooseFile),
    button("Download", () => download(scene.filter)),
    collectionButtons(),
  ];
  const summary = collectionNow.get().grain === "topics" && { summary: ["Summary", Summary] };
  const tabs = { families: null, ...summary, ...(writes ? WRITERS_TABS : READERS_TABS) };
  return [
    header(
      document.title,
      scene,
      latest && `last file: ${shortened(latest.name, 40)}, ${whenText(latest.time)}`,
      actions,
    ),
    h(
      "main",
      browser(tabs, scene, filterBar(scene), search),
      h(Atlas, {
        scene,
        selected: selected?.rows,
        onSelect: writes && ((rows) => select(rows, scene)),
        note: drawn.value ? undefined : (drawn.error?.message ?? "Drawing the map…"),
        tools: button("Draw again", drawn.again),
      }),
      h(Level, { scene, published: collectionNow.get().n_families, tools: writes && levelTools(scene) }),
    ),
  ];
}

function welcome(problem, waiting) {
  const writes = rights.get()?.may_write;
  if (problem) {
    const retry = button(problem.status === 401 ? "Sign in" : "Try again", () => location.reload(), { class: "main" });
    return [h("h2", problem.message), problem.status === 422 && writes ? button("Add a file", chooseFile) : retry];
  }
  if (waiting || !writes) return h("h2", waiting ? "One moment…" : "There are no records yet");
  return [
    h("h2", "Find the topics or the duplicates in a table"),
    h(
      "p",
      "Choose an Excel workbook or a CSV file with a row for each ticket, review or name, or drop it here. You will see its first rows before anything is stored.",
    ),
    button("Choose a file", chooseFile, { class: "main" }),
    h(
      "p.hint",
      `It may have up to ${
        LARGEST >> 20
      } MB. A program can instead send records to /v1/collections/${collectionName()}/records.`,
    ),
  ];
}

function Page() {
  const [{ n_records: records }, problem] = [collectionNow.use(), trouble.use()];
  rights.use();
  const outdated = records && problem ? `${problem.message} What you see may be out of date.` : null;
  return [
    records
      ? h(Collection)
      : [
          header(document.title, {}, null, collectionButtons()),
          h("main", h("section.card", { id: "welcome" }, welcome(problem, records === undefined))),
        ],
    h(Notice, { trouble: outdated }),
  ];
}

async function start() {
  const { collections, main, ...allowed } = await askService();
  // A collection with tenants has no records of its own.
  const usual = collections.find((name) => !main.includes(":") && name.startsWith(`${main}:`)) ?? main;
  // The address always names the collection, so that a link means the same to a person with another token.
  history.replaceState(null, "", linkTo(collectionName() ?? usual) + location.hash);
  document.title = collectionName() === "default" ? "Families" : collectionName();
  rights.set({ collections, ...allowed });
  await watch();
  resumeUpload();
}

keepFocus();
render(h(Page), document.getElementById("page"));
start().catch(trouble.set);
