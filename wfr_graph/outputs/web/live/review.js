// The tab that asks about doubtful borders, one at a time.

import { useState } from "../vendor/hooks.js";
import { collectionNow, useAnswer } from "../core/answers.js";
import { h } from "../core/dom.js";
import { plural } from "../core/words.js";
import { panel } from "../views/rows.js";
import { change, useFamilies } from "./collection.js";
import { tellOf } from "./correcting.js";
import { tell } from "./notice.js";
import { Question } from "./question.js";
import { get, unlessMissing } from "./service.js";

const QUESTIONS = {
  merge: "Are these two families one?",
  split: "Is this family really two, one around each of these records?",
  move: "Does the first record belong in the family of the second?",
};

const skipped = new Set();
const keyOf = ({ kind, first, second }) => JSON.stringify([kind, first.id, second.id]);

async function stillStands({ first, second }) {
  const now = ({ id }) => get(`/records/${encodeURIComponent(id)}`).catch(unlessMissing);
  const [one, other] = await Promise.all([first, second].map(now));
  return one?.member.family === first.family && other?.member.family === second.family;
}

// A question stays on the screen while others change the collection, unless they change what it is about.
async function nextQuestion(shown) {
  if (shown && (await stillStands(shown))) return shown;
  const { suggestions } = await get("/suggestions", { count: Math.min(200, 1 + skipped.size) });
  return suggestions.find((each) => !skipped.has(keyOf(each))) ?? null;
}

export function Review() {
  const [[turn, setTurn], familyWith] = [useState(0), useFamilies()];
  const answer = useAnswer(turn, () => nextQuestion(answer.current && answer.value));
  const { value: asked, revision: seen } = answer;
  if (!asked) return panel({ answer, status: "There is nothing more to review." });

  const { kind, first, second, records } = asked;
  const onlyIfCurrent = (action) => () => answer.current && action();
  function pass() {
    skipped.add(keyOf(asked));
    setTurn(turn + 1);
  }
  async function decide(yes) {
    const { correction } = await change(seen, "POST", "/decide", { kind, ids: [first.id, second.id], yes });
    if (correction) tellOf(correction);
    else tell("Earlier answers have overtaken that question.");
    setTurn(turn + 1);
  }
  const cards = [first, second].map((member) => ({ member, family: { size: 0, ...familyWith(member.family) } }));
  const ending =
    kind === "merge" && cards.every(({ family }) => family.name) ? `, and end the name “${cards[1].family.name}”` : "";
  // About duplicates there is one question, whichever way the pair has been decided.
  const pairwise = collectionNow.get().grain === "entities";
  const turned = pairwise && kind === "split";
  const status = pairwise
    ? `They are ${turned ? "together" : "apart"} now${ending && `. A yes would join them${ending}`}.`
    : `A yes would move ${plural(records, "record")}${ending}.`;
  const answers = [
    ["Y", "Yes", () => decide(!turned)],
    ["N", "No", () => decide(turned)],
    ["S", "Skip", pass],
  ];
  return panel(
    { answer, status: `${status} Either answer becomes a correction.` },
    h(Question, {
      text: pairwise ? "Are these two the same thing?" : QUESTIONS[kind],
      cards,
      answers: answers.map(([key, text, act]) => [key, text, onlyIfCurrent(act)]),
    }),
  );
}
