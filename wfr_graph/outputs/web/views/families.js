// The list of the families, and of one family's members as far as the map's sample has them.

import { useLayoutEffect } from "../vendor/hooks.js";
import { go, isFiltered } from "../core/address.js";
import { h } from "../core/dom.js";
import { familiesText, number, plural, titleOf } from "../core/words.js";
import { example, familyRow, heading, memberRow, panel, useLimit } from "./rows.js";
import { opening, rowsShown } from "./scene.js";

let lastOpened = null;

export function examples(scene, family) {
  const members = [
    family.typical,
    ...rowsShown(scene, family)
      .slice(0, 20)
      .map((row) => scene.sample.member(row)),
  ];
  const distinct = new Map(members.filter(Boolean).map((each) => [(each.caption || `${each.id}`).slice(0, 120), each]));
  distinct.delete(titleOf(family).slice(0, 120));
  return [...distinct.values()].slice(0, 2);
}

/** Returns the themes that have some of these families, each with those and their size, the largest first. */
export function underThemes(families, themes = []) {
  const under = new Map(themes.map((each) => [each.theme, { ...each, families: [], size: 0 }]));
  for (const family of families.filter(({ theme }) => under.has(theme))) {
    under.get(family.theme).families.push(family);
    under.get(family.theme).size += family.size;
  }
  return [...under.values()].filter(({ size }) => size).sort((a, b) => b.size - a.size);
}

function statusOf({ typed, listed, stop, filter, level }) {
  const shown = listed.filter(({ family }) => family !== -1).length;
  if (typed) return `${familiesText(shown)} with a match`;
  if (stop !== null) return "This is a preview: the level is not published.";
  if (!level || !isFiltered(filter)) {
    return `${level?.themes.length ? "Under their themes, the largest" : "Largest"} first. Choose one to see its members.`;
  }
  const outliers = level.outliers ? `, and ${plural(level.outliers, "outlier")}` : "";
  return `The filter leaves ${plural(level.records - level.outliers, "record")} in ${familiesText(shown)}${outliers}.`;
}

/** `tools` stand above the list, and `themeTools` makes those beside a theme's heading. */
function FamilyList({ scene, tools, themeTools }) {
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
    return familyRow(family, note, open, examples(scene, family).map(example));
  };
  const { listed, answer, typed, level } = scene;
  const themes = typed ? [] : underThemes(listed, level?.themes);
  const themed = new Set(themes.flatMap(({ families }) => families));
  // Every theme shows its largest families, however many there are in all.
  const shown = new Set([...listed.slice(0, limit), ...themes.map(({ families }) => families[0])]);
  const section = (theme) => [
    h(
      "div.theme",
      { key: `theme-${theme.theme}`, "data-theme": theme.theme },
      h("h2", titleOf(theme)),
      h("span.size", `${familiesText(theme.families.length)} · ${plural(theme.size, "record")}`),
      themeTools?.(theme),
    ),
    ...theme.families.filter((each) => shown.has(each)).map(row),
  ];
  const rest = [...shown].filter((each) => !themed.has(each));
  return panel(
    { answer, bar: tools, status: statusOf(scene) },
    [...themes.flatMap(section), ...rest.map(row)],
    more(listed.length),
  );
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

export const Families = (given) => h(given.scene.open ? SampledMembers : FamilyList, given);
