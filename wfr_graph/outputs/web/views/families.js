// The list of the families, and of one family's members as far as the map's sample has them.

import { useLayoutEffect } from "../vendor/hooks.js";
import { go, isFiltered } from "../core/address.js";
import { h } from "../core/dom.js";
import { familiesText, number, plural, titleOf } from "../core/words.js";
import { example, familyRow, heading, memberRow, panel, useLimit } from "./rows.js";
import { opening, rowsShown } from "./scene.js";

let lastOpened = null;

function examples(scene, family) {
  const members = [
    family.typical,
    ...rowsShown(scene, family)
      .slice(0, 20)
      .map((row) => scene.sample.member(row)),
  ];
  const distinct = new Map(members.filter(Boolean).map((each) => [(each.caption || `${each.id}`).slice(0, 120), each]));
  distinct.delete(titleOf(family).slice(0, 120));
  return [...distinct.values()].slice(0, 2).map(example);
}

function statusOf({ typed, listed, stop, filter, level }) {
  const shown = listed.filter(({ family }) => family !== -1).length;
  if (typed) return `${familiesText(shown)} with a match`;
  if (stop !== null) return "This is a preview: the level is not published.";
  if (!level || !isFiltered(filter)) return "Largest first. Choose one to see its members.";
  const outliers = level.outliers ? `, and ${plural(level.outliers, "outlier")}` : "";
  return `The filter leaves ${plural(level.records - level.outliers, "record")} in ${familiesText(shown)}${outliers}.`;
}

function FamilyList({ scene }) {
  const [limit, more] = useLimit();
  // Whoever comes back from a family goes on where they left the list.
  useLayoutEffect(() => {
    if (!document.activeElement.matches("#search, #tau, [role=tab]")) {
      document.querySelector(`[data-family="${lastOpened}"]`)?.focus();
    }
  }, []);
  const row = (family) => {
    const open = ({ currentTarget }) => {
      lastOpened = currentTarget.dataset.family;
      go(opening(scene, family));
    };
    const note = family.matches ? `${number(family.matches)} of ${plural(family.size, "record")}` : undefined;
    return familyRow(family, note, open, examples(scene, family));
  };
  const { listed, answer } = scene;
  return panel({ answer, status: statusOf(scene) }, listed.slice(0, limit).map(row), more(listed.length));
}

function SampledMembers({ scene }) {
  const [[limit, more], { open, sample, answer }] = [useLimit(), scene];
  const rows = rowsShown(scene, open);
  const some = rows.length < open.size ? `${number(rows.length)} of ` : "";
  return panel(
    { answer, bar: heading(open), status: `${some}${plural(open.size, "member")}, most typical first` },
    rows.slice(0, limit).map((row) => memberRow(sample.member(row))),
    more(rows.length),
  );
}

export const Families = ({ scene }) => h(scene.open ? SampledMembers : FamilyList, { scene });
