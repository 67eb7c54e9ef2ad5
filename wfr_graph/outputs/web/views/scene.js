// The scene is what the address asks for, worked out once for the list, the counts and the map.

import { useMemo } from "../vendor/hooks.js";
import { address, isFiltered, NO_FILTER } from "../core/address.js";
import { useAnswer } from "../core/answers.js";
import { titleOf } from "../core/words.js";
import { cutAt, rowsByFamily } from "../map/sample.js";

const TYPING = 150;

function published(found, sample) {
  const rows = sample ? rowsByFamily(sample) : new Map();
  const families = found.families.map((each) => ({ ...each, rows: rows.get(each.family) ?? [] }));
  return { ...found, families, strays: rows.get(-1) ?? [], largest: families[0]?.size ?? 0 };
}

/** Keeps the families that have the typed text in their title, and then those that have it in a record. */
function narrowed(families, typed, matches, within) {
  const counted = new Map(matches?.families.map((each) => [each.family, each])).set(-1, { size: matches?.outliers });
  const found = families.map((each) => {
    const match = matches ? counted.get(each.family) : { size: each.rows.filter((row) => within?.[row]).length };
    const titled = `${titleOf(each)} ${each.keywords?.join(" ") ?? ""}`.toLowerCase().includes(typed.toLowerCase());
    return { ...each, titled, matches: match?.size ?? 0, typical: match?.typical };
  });
  return found
    .filter((each) => each.titled || each.matches)
    .sort((a, b) => b.titled - a.titled || b.matches - a.matches);
}

/**
 * `source` answers questions, and `sample` is the map's, or missing while that is drawn. In the result, `level` has
 * the families and the counts, `listed` those that the typed text leaves, and `within` the sample's rows that pass.
 */
export function useScene(source, sample) {
  const view = address.use();
  const at = sample?.stops.findIndex(({ tau }) => tau === view.level) ?? -1;
  const stop = at < 0 || at === sample.publishedStop || view.tab !== "families" ? null : at;
  // The filter is about the published families, so a preview of another level goes without it.
  const { where, since, last } = stop === null ? view : NO_FILTER;
  const [filter, typed] = [{ where, since, last }, view.tab === "families" ? view.q.trim() : ""];

  const filtered = useAnswer(filter, async () => {
    const [found, themes] = await Promise.all([source.families(filter), source.themes()]);
    return { ...found, themes };
  });
  const asked = { ...filter, typed };
  const narrowing = useAnswer(
    [asked, stop === null, sample?.revision],
    async () => ({
      matches: typed && stop === null ? await source.families(asked) : null,
      within: sample && (typed || isFiltered(filter)) ? await source.within(asked, sample) : null,
    }),
    { delay: typed ? TYPING : 0 },
  );
  const { matches, within } = narrowing.value ?? {};

  const level = useMemo(() => {
    const found = stop === null ? filtered.value && published(filtered.value, sample) : cutAt(sample, stop);
    const outliers = found?.outliers ? [{ family: -1, size: found.outliers, rows: found.strays }] : [];
    return found && { ...found, families: [...found.families, ...outliers] };
  }, [filtered.value, sample, stop]);
  const listed = useMemo(
    () => (typed && level ? narrowed(level.families, typed, matches, within) : (level?.families ?? [])),
    [level, typed, matches, within],
  );
  const isOpen = (each) =>
    stop === null ? each.family === view.family : each.rows.includes(sample.rowOf.get(view.group));
  return {
    view,
    source,
    sample,
    stop,
    filter,
    typed,
    level: filtered.current || stop !== null ? level : undefined,
    listed,
    within,
    open: listed.find(isOpen) ?? level?.families.find(isOpen),
    answer: typed && filtered.current && !filtered.error ? { ...narrowing, revision: filtered.revision } : filtered,
  };
}

export const rowsShown = ({ within }, { rows, titled, matches }) =>
  within && !(titled && !matches) ? rows.filter((row) => within[row]) : rows;

export const opening = ({ stop, sample }, { family, rows }) =>
  stop === null ? { family } : { group: sample.id[rows[0]] ?? "" };
