// The records that a person has drawn around on the map, to move them or to make them a family.

import { useState } from "../vendor/hooks.js";
import { address, ALL_FAMILIES, go, openFamily } from "../core/address.js";
import { button, h, observable, toggled } from "../core/dom.js";
import { plural } from "../core/words.js";
import { memberRow, panel, useLimit } from "../views/rows.js";
import { useTitles } from "./collection.js";
import { move, moveTo } from "./correcting.js";
import { tickBox } from "./members.js";

const selection = observable(null);

export function select(rows, { sample, answer }) {
  go({ ...ALL_FAMILIES, level: null });
  selection.set(rows.length ? { rows, sample, seen: answer.revision, view: address.get() } : null);
}

/** A selection lasts as long as the view and the map on which it was made. */
export function useSelection({ view, sample }) {
  const made = selection.use();
  return made?.view === view && made.sample.x === sample?.x ? made : null;
}

export function Selection({ selected: { rows, sample, seen } }) {
  const [[limit, more], [left, setLeft], titleWith] = [useLimit(), useState([]), useTitles()];
  const ids = rows.filter((row) => !left.includes(row)).map((row) => sample.id[row]);
  const partial = sample.rows.length < sample.breaks.length;
  const show = (made) => made && openFamily(made.families[0]);
  const bar = h(
    "div.choices",
    button("Make a family", () => moveTo(null, ids, partial, seen).then(show), { off: !ids.length }),
    button("Move", () => move(ids, { family: -1 }, seen).then(show), { off: !ids.length }),
  );
  const along = partial
    ? " The map is a sample, so a new family also takes the records that plainly belong with them."
    : "";
  const line = (row) => {
    const box = tickBox(!left.includes(row), (on) => setLeft(toggled(left, row, !on)));
    return memberRow(sample.member(row), { box, note: titleWith(sample.family[row]) });
  };
  const status = `${plural(ids.length, "record")} selected. Untick any that do not belong.${along}`;
  return panel({ bar, status }, rows.slice(0, limit).map(line), more(rows.length));
}
