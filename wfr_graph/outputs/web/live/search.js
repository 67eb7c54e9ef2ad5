// Looking through the whole collection: for the record with an id, or else by meaning.

import { useState } from "../vendor/hooks.js";
import { openFamily } from "../core/address.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { button, h } from "../core/dom.js";
import { shortened } from "../core/words.js";
import { panel, RecordText } from "../views/rows.js";
import { halves, sliceOf, useTitles } from "./collection.js";
import { useFacts } from "./members.js";
import { call, get, unlessMissing } from "./service.js";

async function byMeaning(text, filter) {
  const [{ since, until }, where] = [sliceOf(filter), Object.create(null)];
  for (const [name, value] of filter.where.map(halves)) where[name] = [...(where[name] ?? []), value];
  return (await call("POST", "/search", {}, { text, count: 30, where, since, until })).results;
}

async function look(text, filter, anyway) {
  const record = /^\.+$/.test(text) ? null : await get(`/records/${encodeURIComponent(text)}`).catch(unlessMissing);
  const unknown = `No record has the id “${shortened(text, 60)}”.`;
  if (record) return { found: [record, ...record.neighbors], status: "This record, and those nearest to it." };
  if (!collectionNow.get().model) {
    return { status: `${unknown} This collection has no model to search by meaning with.` };
  }
  // One word with a digit in it was meant as an id, and the records nearest to it would only mislead.
  if (/^\S*\d\S*$/.test(text) && !anyway) return { status: unknown, offer: true };
  const status = `${
    /\s/.test(text) ? "" : unknown
  } These records are the nearest in meaning. Choose one to open its family.`;
  return { found: await byMeaning(text, filter), status };
}

export function Found({ scene: { view, filter } }) {
  const [[anyway, setAnyway], titleWith, { factsOf }] = [useState(false), useTitles(), useFacts(view)];
  const answer = useAnswer([filter, anyway], () => look(view.find, filter, anyway));
  const { found = [], status, offer } = answer.value ?? {};
  const row = ({ member, resemblance }) => {
    const note = `${titleWith(member.family)} · ${resemblance?.toFixed(3) ?? "this record"}`;
    const text = h(RecordText, { member, note, facts: factsOf(member), unfolds: false });
    return button(text, () => openFamily(member.family), { class: "member", key: member.id });
  };
  const other =
    offer &&
    h(
      "div.choices.section",
      button("Search for it by meaning", () => setAnyway(true)),
    );
  return panel({ answer, status }, found.map(row), other);
}
