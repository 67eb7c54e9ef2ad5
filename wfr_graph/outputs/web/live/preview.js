// The look at a file before anything is stored: its first rows, which column is what, and what it would change.

import { useEffect, useRef, useState } from "../vendor/hooks.js";
import { useAnswer } from "../core/answers.js";
import { button, h, labelled, menu, tick, toggled } from "../core/dom.js";
import { plural, quoted, shortened } from "../core/words.js";
import { Form } from "./dialogs.js";
import { progress, runJob } from "./jobs.js";
import { call } from "./service.js";

const ENCODINGS = [
  ["", "Detect it"],
  ["cp1252", "Western European"],
  ["cp1250", "Central European"],
  ["cp1251", "Cyrillic"],
  ["cp1253", "Greek"],
  ["cp1254", "Turkish"],
  ["cp932", "Japanese"],
  ["gb18030", "Chinese, simplified"],
  ["cp949", "Korean"],
];
const GOALS = {
  topics: "Topics: records that are about the same thing",
  duplicates: "Duplicates, by meaning: the same thing, in other words",
  spellings: "Duplicates, by spelling: names, addresses and product codes",
};
export const DATE_ORDERS = [
  ["dmy", "3 April"],
  ["mdy", "March 4"],
];

export const sendFile = async (file, said) => (await call("POST", "/uploads", { name: file.name, ...said }, file)).key;

export const textTicks = (columns, chosen, choose) => {
  const set = (name) => (on) => choose(columns.filter((each) => toggled(chosen, name, on).includes(each)));
  const ticks = columns.map((name) => tick(name, chosen.includes(name), set(name), { name: "text", value: name }));
  return h("fieldset", h("legend", "Which columns hold the text?"), h("div.ticks", ticks));
};

function sheetOf({ columns, rows }) {
  const line = (tag, cells) =>
    h(
      "tr",
      cells.map((cell) => h(tag, cell)),
    );
  const table = h(
    "table",
    line("th", columns),
    rows.map((row) => line("td", row)),
  );
  return h("div.sheet", { tabIndex: 0, role: "region", "aria-label": "The first rows" }, table);
}

/** The menus that say how to read the file. A change there makes all that was said about its columns void. */
function readingMenus({ sheets = [], sheet, top = [], header }, said, readAnew) {
  const rows = top.map(({ row, cells }) => [row, `Row ${row}: ${shortened(cells.filter(Boolean).join(", "), 50)}`]);
  const set = (key) => (value) => readAnew({ sheet, encoding: said.encoding, [key]: value || undefined });
  return [
    sheets.length > 1 &&
      labelled(
        "Sheet",
        menu(
          sheets.map((name) => [name]),
          sheet,
          set("sheet"),
        ),
      ),
    header && labelled("Row with the columns' names", menu(rows, said.header ?? header, set("header"))),
    !sheets.length && labelled("Character set", menu(ENCODINGS, said.encoding ?? "", set("encoding"))),
  ];
}

function countsText({ counts, id }, first) {
  const known = id ? `A row is known by its “${id}”.` : "A row is known by its text and date.";
  const skipped = counts.skipped
    ? ` ${plural(counts.skipped, "row has", "rows have")} no text, and will be left out.`
    : "";
  if (first) return `${plural(counts.new, "record")} will be stored.${skipped}`;
  return (
    `${known} ${plural(counts.new, "row is", "rows are")} new, ${plural(counts.unchanged, "is", "are")} here ` +
    `already, and ${plural(counts.replaced, "replaces", "replace")} a stored record.${skipped}`
  );
}

function unlikeWarning({ counts, unlike, id }, agreed, agree) {
  const pair = (each) => h("p.facts", `${each.id}: “${shortened(each.old, 70)}” becomes “${shortened(each.new, 70)}”`);
  return h(
    "div.warning",
    h(
      "p.marked",
      `${plural(counts.unlike, "stored text")} would be replaced by quite different ones, and removing the file would not bring them back. If “${id}” only ` +
        "numbers the rows of each file, choose another column of ids, or none.",
    ),
    unlike.map(pair),
    tick("Yes, replace them", agreed, agree, { required: true }),
  );
}

/** Closes with all that the person has chosen. `earlier` is what they chose before the service refused it. */
export function PreviewForm({ file, earlier = {}, refusal, done }) {
  const [[said, setSaid], [now, report]] = [useState(earlier), useState({ stage: "Sending the file" })];
  const say = (key) => (value) => setSaid({ ...said, unlike: undefined, lenient: undefined, [key]: value });
  const agree = (key) => (value) => setSaid({ ...said, [key]: value });
  const { sheet, encoding, header, find = "topics" } = said;
  const asked = { sheet, encoding, header, text: said.text, id: said.id, time: said.time, date_order: said.date_order };
  const [wanted, lastGood] = [useRef(), useRef()];
  useEffect(() => () => (wanted.current = null), []);
  async function look() {
    wanted.current = asked;
    const isWanted = () => wanted.current === asked;
    const { result } = await runJob(() => sendFile(file, asked), report, isWanted);
    if (isWanted()) lastGood.current = result;
    return result;
  }
  const answer = useAnswer(asked, look, { follows: false });
  const trouble = answer.current && (answer.error ?? answer.value?.preview.problem);
  const alert = h("p.marked", { role: "alert" }, trouble?.message ?? trouble?.error ?? (said === earlier && refusal));
  const others = answer.error && answer.error.status !== 422 && button("Try again", answer.retry);
  if (!lastGood.current) {
    const menus = trouble?.field === "encoding" && readingMenus({}, said, setSaid);
    return [
      trouble ? [alert, menus] : progress(now),
      h(
        "div.choices",
        others,
        button("Cancel", () => done()),
      ),
    ];
  }

  const { first, preview } = lastGood.current;
  const { columns, ids, dates, counts } = preview;
  const [text, id, time] = [
    said.text ?? preview.text,
    said.id ?? preview.id ?? "none",
    said.time ?? preview.time ?? "none",
  ];
  const dated = dates.find(({ name }) => name === time);
  const flaws = [ids.find(({ name }) => name === id)?.flaw, dated?.flaw].filter(Boolean);
  const ready = answer.current && !trouble && text.length > 0;
  const options = (none, found) => [["none", none], ...found.map(({ name }) => [name])];
  const order = menu([["", "Choose…"], ...DATE_ORDERS], said.date_order ?? "", say("date_order"), { required: true });
  // Names and addresses are matched column by column, so every column that says something helps.
  const proposal = (value) =>
    said.ticked ? said.text : value === "spellings" && preview.telling.length ? preview.telling : undefined;
  const goal = ([value, words]) =>
    tick(words, find === value, () => setSaid({ ...said, find: value, text: proposal(value) }), {
      type: "radio",
      name: "find",
    });
  const chooseText = (chosen) =>
    setSaid({ ...said, text: chosen, ticked: true, unlike: undefined, lenient: undefined });
  const lists = [["", "None"], ...columns.map((name) => [name])];
  const chooseLists = (name) =>
    setSaid({ ...said, distinct: name || undefined, text: text.filter((each) => each !== name) });
  const submit = () => ({
    ...said,
    ticked: undefined,
    sheet: preview.sheet,
    ...(first && { text, id, time, find }),
    store: true,
  });
  return h(
    Form,
    { action: first ? "Start" : "Add", submit, done, others, off: !ready },
    sheetOf(preview),
    h("p.hint", [`${plural(preview.count, "row")}.`, ...preview.notes].join(" ")),
    first || said.text || trouble?.field === "text"
      ? textTicks(columns, text, chooseText)
      : h("p", `Its rows are added to those here. Their text is in ${quoted(text)}.`),
    h(
      "div.columns",
      labelled("Column of ids", menu(options("None: know a row by its text and date", ids), id, say("id"))),
      labelled("Column of dates", menu(options("None", dates), time, say("time"))),
      first && dated?.ambiguous && labelled("A date such as 03/04 means", order),
      readingMenus(preview, said, setSaid),
    ),
    first && h("fieldset", h("legend", "What should be found?"), Object.entries(GOALS).map(goal)),
    first &&
      find !== "topics" &&
      labelled(
        "To link clean lists: the column that says which list a row is from",
        menu(lists, said.distinct ?? "", chooseLists),
      ),
    text.length ? alert : h("p.marked", { role: "alert" }, "Tick at least one column of text."),
    h(
      "p",
      { id: "outcome", role: "status" },
      ready ? countsText(preview, first) : !answer.current && "Counting the rows…",
    ),
    ready &&
      flaws.length > 0 &&
      h(
        "div.warning",
        h("p.marked", flaws.join(" ")),
        tick("Go on, and store such a row without that cell's id or date", said.lenient, agree("lenient"), {
          required: true,
        }),
      ),
    ready && preview.warnings?.map((text) => h("p.warning.marked", text)),
    ready && counts.unlike > 0 && unlikeWarning(preview, said.unlike, agree("unlike")),
  );
}
