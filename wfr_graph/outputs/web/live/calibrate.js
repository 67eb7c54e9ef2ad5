// The tab that finds how broad a person wants their families, from their answers about pairs of records.

import { useState } from "../vendor/hooks.js";
import { h } from "../core/dom.js";
import { familiesText, plural } from "../core/words.js";
import { panel } from "../views/rows.js";
import { publish } from "./publishing.js";
import { Question } from "./question.js";
import { call, own } from "./service.js";

export function Calibrate() {
  // The step is kept through a change of tab, a reload and a failed request, so no answer is lost.
  const kept = own("/calibration");
  const [step, setStep] = useState(JSON.parse(sessionStorage.getItem(kept)));
  function reach(next) {
    sessionStorage.setItem(kept, JSON.stringify(next));
    setStep(next);
  }
  const show = (status, text, answers, cards) => panel({ status }, h(Question, { text, answers, cards }));
  const discard = ["X", "Discard the answers", () => reach(null)];
  if (!step) {
    const start = () => call("POST", "/calibration", {}, { dry_run: true }).then(reach);
    const text = "Twenty quick questions find how broad you want your families.";
    return show("Nothing changes until you have seen the result.", text, [["Y", "Start", start]]);
  }
  if (step.done) {
    const accept = async () => (await publish({ tau: step.tau })) && reach(null);
    const status = `${plural(step.moved, "record")} would change family. Later reclusters keep this level.`;
    return show(status, `Your answers lead to ${familiesText(step.families)}.`, [
      ["P", "Publish them", accept],
      discard,
    ]);
  }
  const { key, number, of, first, second } = step;
  const answer = (said) => () => call("POST", "/calibration/answer", {}, { key, number, ...said }).then(reach);
  const answers = [
    ["Y", "Yes", answer({ same: true })],
    ["N", "No", answer({ same: false })],
    ["S", "Skip", answer({})],
    ["D", "Done", answer({ done: true })],
    discard,
  ];
  return show(`Question ${number} of ${of}`, "Do these two belong in one family?", answers, [
    { member: first },
    {
      member: second,
    },
  ]);
}
