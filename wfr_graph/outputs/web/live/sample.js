// The live page's map. It keeps its places while the families change, and its colours follow the moves.

import { useRef, useState } from "../vendor/hooks.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { sampleOf } from "../map/sample.js";
import { MOST } from "./collection.js";
import { get } from "./service.js";

/** The map is drawn again once this share of the records has come or gone. */
const OUTDATED = 0.05;

async function followed(sample) {
  if (sample.published !== collectionNow.get().tau) return null;
  const gone = (error) => (error.status === 410 ? { next: true } : Promise.reject(error));
  const { moves, next, revision } = await get("/moves", { since: sample.revision, count: MOST }).catch(gone);
  if (next) return null;
  const turnover =
    sample.turnover + moves.filter((each) => each.old_family === null || each.new_family === null).length;
  if (turnover > OUTDATED * sample.breaks.length) return null;
  const family = [...sample.family];
  for (const { id, new_family: now } of moves) {
    if (sample.rowOf.has(String(id))) family[sample.rowOf.get(String(id))] = now;
  }
  return moves.length ? { ...sample, family, turnover, revision } : sample;
}

/** Returns the answer that has the sample, in which a deleted record's family is null. `drawing` says that one is. */
export function useSample() {
  const [last, [drawing, setDrawing]] = [useRef(), useState(true)];
  const answer = useAnswer("map", async () => {
    last.current &&= await followed(last.current);
    if (last.current) return last.current;
    setDrawing(true);
    const overview = await get("/map").finally(() => setDrawing(false));
    last.current = { ...sampleOf(overview), turnover: 0 };
    return last.current;
  });
  const again = () => {
    last.current = null;
    answer.retry();
  };
  return { ...answer, value: drawing ? undefined : answer.value, again };
}
