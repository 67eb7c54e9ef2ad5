// Long work on the service, such as reading a file: starting it, showing its progress, and cancelling it.

import { useEffect } from "../vendor/hooks.js";
import { button, h, observable } from "../core/dom.js";
import { lookAgain } from "./collection.js";
import { ask } from "./dialogs.js";
import { call, get } from "./service.js";

const pause = () => new Promise((resume) => setTimeout(resume, 1_000));

/**
 * `start` resolves to the work's key. The result is `{ result }`, or `{ cancelled }` if nothing was changed.
 * `report` gets each stage, and the work is cancelled once `wanted()` is false. An outage only delays the news.
 */
export async function runJob(start, report, wanted) {
  let key;
  while (!key) {
    if (!wanted()) return { cancelled: true };
    key = await start().catch(async (error) => {
      if (error.status !== 429) throw error;
      report({ stage: "Waiting for another file to be read" });
      await pause();
    });
  }
  for (;;) {
    try {
      if (!wanted()) await call("DELETE", `/uploads/${key}`);
      const now = await get(`/uploads/${key}`);
      if (!now.stage) return now;
      report(now);
    } catch (error) {
      if (error.status) throw error;
      report({ stage: `${error.message} The work goes on there, and this page keeps asking.` });
      await pause();
    }
  }
}

export const progress = ({ stage, share }) => [
  h("p", { role: "status" }, stage),
  h("progress", { key: Boolean(share), "aria-label": "Progress", ...(share && { value: share }) }),
];

/** Runs work that changes the collection, behind a dialog. `late` says that it was cancelled after its commit. */
export async function showJob(title, start) {
  const [stage, cancelled, over] = [observable({ stage: "Sending it" }), observable(false), observable(false)];
  const cancel = () => cancelled.set(true);
  function Working({ done }) {
    const [now, off, ended] = [stage.use(), cancelled.use(), over.use()];
    useEffect(() => void (ended && setTimeout(done)), [ended]);
    return [progress(off ? { stage: "Cancelling…" } : now), h("div.choices", button("Cancel", cancel, { off }))];
  }
  const closed = ask(title, Working).then(cancel);
  try {
    const outcome = await runJob(start, stage.set, () => !cancelled.get());
    return { ...outcome, late: cancelled.get() };
  } finally {
    await lookAgain();
    over.set(true);
    await closed;
  }
}
