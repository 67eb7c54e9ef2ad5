// Everything that a view shows is the answer to a question about one revision of the collection.

import { useEffect, useState } from "../vendor/hooks.js";
import { observable } from "./dom.js";

/** The collection as the service last described it. Setting it asks every question again. A report's never changes. */
export const collectionNow = observable({ revision: 0 });

/**
 * Returns `{ value, error, revision, current, retry }` for the question that `ask` puts and `key` identifies.
 * The last answer stays on view until the next has come. If it was to another question, it is not `current`.
 * With `follows` false, a new revision is no reason to ask again.
 */
export function useAnswer(key, ask, { delay = 0, follows = true } = {}) {
  const [question, now, [answer, setAnswer]] = [JSON.stringify(key), collectionNow.use(), useState({})];
  const current = answer.question === question;
  // A newer revision waits for the answer that is under way, or a busy collection would never be shown.
  const outdated = current && follows && answer.about !== now;
  useEffect(() => {
    if (current && !outdated) return;
    let wanted = true;
    const about = collectionNow.get();
    const give = (outcome) => wanted && setAnswer({ question, about, revision: about.revision, ...outcome });
    const run = () =>
      Promise.resolve()
        .then(ask)
        .then(
          (value) => give({ value }),
          (error) => give({ error }),
        );
    const timer = setTimeout(run, delay);
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [question, answer, outdated]);
  return { ...answer, current, retry: () => setAnswer({}) };
}
