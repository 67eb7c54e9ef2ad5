// The open collection: watching its revision, changing it, and what several views ask about it.

import { isFiltered } from "../core/address.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { observable } from "../core/dom.js";
import { titleOf } from "../core/words.js";
import { call, get, unlessMissing } from "./service.js";

export const MOST = 10_000;
const WATCH_MILLISECONDS = 2_000;

/** Why the last look at the collection failed, if it did. */
export const trouble = observable(null);

/** What the service said at the start: the `collections`, and whether the person `may_write`. */
export const rights = observable(null);

async function look() {
  try {
    const now = (await get("").catch(unlessMissing)) ?? { revision: 0, stamp: "", n_records: 0 };
    // After an outage every question is asked again, since some of them will have failed.
    if (now.stamp !== collectionNow.get().stamp || trouble.get()) collectionNow.set(now);
    trouble.set(null);
  } catch (error) {
    trouble.set(error);
  }
}

// Looks take turns, so that an older answer never replaces a newer one.
let looking = Promise.resolve();
export const lookAgain = () => (looking = looking.then(look));

export async function watch() {
  if (!document.hidden || collectionNow.get().stamp === undefined) await lookAgain();
  setTimeout(watch, WATCH_MILLISECONDS);
}

/** Makes a change on behalf of a person who has `seen` a revision. It is refused if it would mean something else now. */
export const change = (seen, method, path, body) => call(method, path, { seen }, body).finally(lookAgain);

// The service takes the first day that is left out, and refuses what is no day.
const dayAfter = (day) => new Date(Date.parse(`${day}T00:00Z`) + 86_400_000).toJSON()?.slice(0, 10) ?? day;

export const sliceOf = ({ where, since, last, typed }) => ({
  where,
  since: since || undefined,
  until: last ? dayAfter(last) : undefined,
  containing: typed || undefined,
});

export const halves = (condition) => /^([^=]*)=?(.*)$/s.exec(condition).slice(1);

const kept = new WeakMap();

/** Asks once for each revision, however many views want to know. */
function shared(path, query) {
  const now = collectionNow.get();
  const known = kept.get(now) ?? kept.set(now, new Map()).get(now);
  if (!known.has(path))
    known
      .set(path, get(path, query))
      .get(path)
      .catch(() => known.delete(path));
  return known.get(path);
}

export const allFamilies = () => shared("/families", { count: MOST });

export const source = {
  async families(filter) {
    const whole = !isFiltered(filter) && !filter.typed;
    const found = await (whole ? allFamilies() : get("/families", { count: MOST, ...sliceOf(filter) }));
    return { ...found, count: whole && found.next ? collectionNow.get().n_families : found.families.length };
  },
  // A theme that is one family goes by that one's name.
  themes: async () =>
    (await shared("/themes")).themes.map(({ families, label, ...theme }) => ({
      ...theme,
      label: (families.length === 1 && families[0].name) || label,
    })),
  period: "week",
  within: async (filter, { id }) => (await call("POST", "/map/slice", sliceOf(filter), { ids: id })).within,
  trends: (period, filter) => get("/trends", { period, ...sliceOf(filter) }),
};

/** Returns a function from a family's id to the family, whatever the filter. */
export function useFamilies() {
  const { value } = useAnswer("all", async () => new Map((await allFamilies()).families.map((f) => [f.family, f])));
  return (family) => value?.get(family) ?? { family };
}

export function useTitles() {
  const familyWith = useFamilies();
  return (family) => titleOf(familyWith(family));
}

export const useFields = () => useAnswer("fields", async () => (await shared("/fields")).fields);
export const useFiles = () => useAnswer("files", async () => (await shared("/files")).files);
