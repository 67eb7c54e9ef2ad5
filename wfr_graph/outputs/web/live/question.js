// A question about two records, which one key answers.

import { useEffect, useRef } from "../vendor/hooks.js";
import { collectionNow } from "../core/answers.js";
import { button, h } from "../core/dom.js";
import { heading, memberRow } from "../views/rows.js";
import { Reasons } from "./reasons.js";

/** Each of `cards` is `{ member, family }`, and each of `answers` is `[key, text, action]`. */
export function Question({ text, cards = [], answers }) {
  const [buttons, answering] = [useRef(), useRef(false)];
  useEffect(() => {
    function onKeyDown({ key, ctrlKey, metaKey, altKey, repeat }) {
      if (ctrlKey || metaKey || altKey || repeat || document.querySelector("dialog")) return;
      [...buttons.current.children].find(({ ariaKeyShortcuts }) => ariaKeyShortcuts === key.toUpperCase())?.click();
    }
    addEventListener("keydown", onKeyDown);
    return () => removeEventListener("keydown", onKeyDown);
  }, []);
  async function give(action) {
    if (answering.current) return;
    answering.current = true;
    await Promise.resolve()
      .then(action)
      .finally(() => (answering.current = false));
  }
  const offer = ([key, said, action]) =>
    button([said, " ", h("kbd", key)], () => give(action), { id: `answer-${key}`, "aria-keyshortcuts": key });
  const shown = cards.map(({ member, family }) => h("div.question", family && heading(family), memberRow(member)));
  return [
    h("h2.section", text),
    h("div.choices.answers", { ref: buttons }, answers.map(offer)),
    cards.length > 0 && collectionNow.get().grain === "entities"
      ? h(Reasons, { a: cards[0].member.id, b: cards[1].member.id, otherwise: shown })
      : shown,
  ];
}
