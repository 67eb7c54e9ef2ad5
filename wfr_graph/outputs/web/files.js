// Bringing a file in, and taking the result out.

const ENCODINGS = [["", "Detect it"], ["cp1252", "Western European"], ["cp1250", "Central European"], ["cp1251", "Cyrillic"],
  ["cp1253", "Greek"], ["cp1254", "Turkish"], ["cp932", "Japanese"], ["gb18030", "Chinese, simplified"], ["cp949", "Korean"]];
const GOALS = {
  topics: "Topics: records that are about the same thing",
  duplicates: "Duplicates, by meaning: the same thing, in other words",
  spellings: "Duplicates, by spelling: names, addresses and product codes",
};

const chooser = document.body.appendChild(input({ type: "file", accept: ".xlsx,.xlsm,.csv,.tsv,.txt", hidden: true }));
chooser.onchange = () => {
  const [file] = chooser.files;
  if (file) bringIn(file).finally(() => (chooser.value = ""));
};
addEventListener("dragover", (event) => live.mayWrite && event.preventDefault());
addEventListener("drop", (event) => {
  const [file] = event.dataTransfer.files;
  if (!file || !live.mayWrite) return;
  event.preventDefault();
  if (!document.querySelector("dialog")) bringIn(file);
});

function showEmpty(empty) {
  document.body.classList.toggle("empty", empty);
  byId("welcome").hidden = !empty;
  if (showEmpty.was === empty) return;
  showEmpty.was = empty;
  const writers = live.mayWrite ? [button("Add a file", () => chooser.click()), button("New collection", newCollection)] : [];
  byId("actions").replaceChildren(...(empty ? [] : [...writers, button("Download", download)]));
  byId("welcome").replaceChildren(...(live.mayWrite ? [
    element("h2", "", "Find the topics or the duplicates in a table"),
    element("p", "", "Choose an Excel workbook or a CSV file with a row for each ticket, review or name, or drop it here. You will see its first rows before anything is stored."),
    button("Choose a file", () => chooser.click(), "main"),
    element("p", "hint", `It may have up to ${given.max_upload >> 20} MB. A program can instead send records to /v1/collections/${collection}/records.`),
  ] : [element("h2", "", "There are no records yet")]));
}

async function newCollection() {
  const name = await askText("Name the new collection. It starts empty, and this one stays as it is", "Open", { required: true });
  if (name) location.assign(`?collection=${encodeURIComponent(name)}`);
}

// Resolves to the result, or to undefined if the work was cancelled.
async function upload(title, file, choices) {
  const [stage, bar] = [Object.assign(element("p", "", "Sending the file"), { role: "status" }), Object.assign(element("progress", ""), { ariaLabel: title })];
  const said = Object.entries({ name: file.name, ...choices }).flatMap(([key, value]) => [value].flat().filter(Boolean).map((each) => [key, each]));
  let [cancelled, over, close] = [false, false, null];
  dialog(title, (done) => {
    close = done;
    const cancel = ({ target }) => Object.assign(target, { textContent: "Cancelling…", disabled: (cancelled = true) });
    return [stage, bar, element("div", "choices", button("Cancel", cancel))];
  }).then(() => (cancelled ||= !over));
  try {
    const path = `/uploads/${(await api(`/uploads?${new URLSearchParams(said)}`, file)).key}`;
    for (;;) {
      if (cancelled) await api(path, undefined, "DELETE");
      const now = await api(path);
      if (now.cancelled || (now.result && cancelled && !choices.store)) return void tell("Cancelled. Nothing was stored.");
      if (now.result) return now.result;
      stage.textContent = now.stage;
      if (!now.share) bar.removeAttribute("value");
      else bar.value = now.share;
    }
  } finally {
    over = true;
    close();
  }
}

function sheetOf({ columns, rows }) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const table = element("table", "", line("th", columns), ...rows.map((row) => line("td", row)));
  return Object.assign(element("div", "sheet", table), { tabIndex: 0, role: "region", ariaLabel: "The first rows" });
}

// Resolves to the choices. With `store` false, the file is to be read in another way first.
function askColumns(file, { preview, first }, said, problem, lacking) {
  const { columns, dated, unique, sheets } = preview;
  const usual = { text: preview.text, id: preview.id, time: preview.time, find: "topics", ...(said.store && said) };
  const ticks = (type, name, options, chosen) => options.map(([value, text]) =>
    element("label", "", input({ type, name, value, checked: chosen.includes(value) }), ` ${text ?? value}`));
  const texts = element("div", "ticks", ...ticks("checkbox", "text", columns.map((name) => [name]), usual.text));
  const goals = element("fieldset", "", element("legend", "", "What should be found?"), ...ticks("radio", "find", Object.entries(GOALS), [usual.find]));
  const id = menu([["", "None: know a row by its text and time"], ...unique.map((name) => [name])], usual.id ?? "");
  const time = menu([["", "None"], ...Object.keys(dated).map((name) => [name])], usual.time ?? "");
  const order = menu([["", "Choose…"], ["dmy", "3 April"], ["mdy", "March 4"]], said.date_order ?? "");
  const orderRow = labelled("A date such as 03/04 means", order);
  time.onchange = () => (orderRow.hidden = !(order.required = first && Boolean(dated[time.value])));
  time.onchange();
  const checked = (within) => [...within.querySelectorAll(":checked")].map(({ value }) => value);
  const reading = { sheet: preview.sheet, encoding: said.encoding };
  const again = (done, key) => ({ onchange: ({ target }) => done({ ...reading, [key]: target.value }) });
  const parts = (done) => [
    ...(problem ? [Object.assign(element("p", "marked", problem), { role: "alert" })] : []),
    sheetOf(preview),
    element("p", "hint", [`${plural(preview.count, "row")}.`, ...preview.notes].join(" ")),
    first || lacking ? element("fieldset", "", element("legend", "", "Which columns hold the text?"), texts)
      : element("p", "", "Its rows are added to those here, and are read by the same columns. A row that is here already is brought up to date."),
    element("div", "columns",
      ...(sheets.length > 1 ? [labelled("Sheet", menu(sheets.map((name) => [name]), preview.sheet, again(done, "sheet")))] : []),
      ...(first || lacking ? [labelled("Column of ids", id), labelled("Column of dates", time)] : []),
      ...(first ? [orderRow] : []),
      ...(sheets.length ? [] : [labelled("Character set", menu(ENCODINGS, said.encoding ?? "", again(done, "encoding")))])),
    ...(first ? [goals] : []),
  ];
  const chosen = () => (first ? { text: checked(texts), id: id.value, time: time.value, date_order: order.value, find: checked(goals)[0] }
    : lacking ? { text: checked(texts), id: id.value || "none", time: time.value || "none" } : { id: preview.id });
  return askForm(file.name, first ? "Start" : "Add", parts, () => ({ ...reading, ...chosen(), store: true }), "wide");
}

function askEncoding(file, problem) {
  const choice = menu(ENCODINGS.slice(1), "cp1252");
  const parts = () => [element("p", "", problem), labelled("Its character set", choice)];
  return askForm(file.name, "Read it", parts, () => ({ encoding: choice.value }));
}

async function bringIn(file) {
  if (file.size > given.max_upload) return tell(`${file.name} is larger than the limit of ${given.max_upload >> 20} MB. Split it, and add the parts one by one.`);
  if (!file.size) return tell(`${file.name} is empty.`);
  byId("toast").hidden = true;
  let [said, seen, lacking] = [{}, null, false];
  while (said) {
    let problem = null;
    try {
      if (said.store && seen.first && !said.text.length) problem = "Tick at least one column of text.";
      else {
        const result = await upload(said.store ? `Working on ${file.name}` : `Reading ${file.name}`, file, said);
        if (!result) return;
        if (said.store) return await showNews(result);
        seen = result;
      }
    } catch (error) {
      if (error.status !== 422 || !(seen || error.field === "encoding")) throw error;
      problem = error.message;
      lacking ||= ["id", "text", "time_field"].includes(error.field);
    }
    said = await (seen ? askColumns(file, seen, said, problem, lacking) : askEncoding(file, problem));
  }
}

async function showNews({ first, rows, added, skipped, note, moved, born = [], grown = [], joined = [], new_families: births }) {
  Object.assign(state, { stop: null, chosen: null, tab: "families" });
  await changed();
  drawOverview();
  const left = skipped ? ` ${plural(skipped, "row")} had no text, and ${skipped === 1 ? "was" : "were"} left out.` : "";
  if (first) return tell(`Found ${plural(state.counts.families, "family", "families")} in ${plural(rows, "record")}.${left} ${note ?? ""} If they are too broad or too narrow, press “Choose how many…”.`);
  const id = await dialog("What is new", (done) => {
    const section = (title, found, said = ({ gain }) => `${number(gain)} new`) => {
      const lines = found.filter(({ family }) => familyWith(family)).map((each) =>
        button(heading(familyWith(each.family), said(each)), () => done(each.family), "family"));
      return lines.length ? [element("p", "section hint", title), ...lines] : [];
    };
    const counts = `${plural(added, "record is", "records are")} new, and ${plural(rows - added, "was", "were")} here already.${left}`;
    return [
      element("p", "", counts, births === undefined ? "" : ` ${births ? plural(births, "family is", "families are") : "No family is"} new.`),
      ...(moved ? [element("p", "", `In the light of them, ${plural(moved, "earlier record has", "earlier records have")} changed family. Your corrections hold.`)] : []),
      element("div", "options", ...section("New families", born), ...section("Where most of the new records went", grown),
        ...section("Families that another has joined", joined, ({ gain, name }) => `${name ? `“${shortened(name, 24)}”, ` : ""}${plural(gain, "record")}`)),
      element("div", "choices", button("Close", () => done(), "main")),
    ];
  });
  if (id !== undefined) await openFamily(id);
}

async function download() {
  const only = input({ type: "checkbox", checked: true });
  const format = await dialog("Download the records with their families", (done) => [
    element("p", "", "The workbook has a sheet of records and a sheet of families. CSV has the records."),
    ...(isSliced() ? [element("label", "", only, " Only the records that pass the filter")] : []),
    element("div", "choices", button("Excel workbook", () => done("xlsx"), "main"), button("CSV", () => done("csv")), button("Cancel", () => done())),
  ]);
  if (!format) return;
  tell("Preparing the file…");
  const how = { format, bom: true };
  const response = await send(own(only.checked ? withSlice("/export", how) : `/export?${new URLSearchParams(how)}`));
  const link = Object.assign(element("a", ""), { href: URL.createObjectURL(await response.blob()), download: `${byId("title").textContent}${only.checked && isSliced() ? ", filtered" : ""}.${format}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  tell(`Downloaded ${link.download}.`);
}
