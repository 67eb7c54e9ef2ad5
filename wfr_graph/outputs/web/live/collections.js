// Going to another collection, or starting one.

import { useState } from "../vendor/hooks.js";
import { useAnswer } from "../core/answers.js";
import { button, field, h } from "../core/dom.js";
import { useLimit } from "../views/rows.js";
import { ask, askText } from "./dialogs.js";
import { Refusal } from "./notice.js";
import { linkTo, parsed, send } from "./service.js";

export const askService = () => send("GET", "").then(parsed);

function Collections({ done }) {
  const { value, error } = useAnswer("collections", askService, { follows: false });
  const [[typed, setTyped], [limit, more]] = [useState(""), useLimit()];
  const names = value?.collections.filter((name) => name.toLowerCase().includes(typed.trim().toLowerCase())) ?? [];
  const link = (name) => h("a.family", { href: linkTo(name) }, name);
  return [
    field(typed, setTyped, { type: "search", placeholder: "Filter by name", "aria-label": "Filter" }),
    h("div.options", error?.message, names.slice(0, limit).map(link), more(names.length)),
    h(
      "div.choices",
      button("Cancel", () => done()),
    ),
  ];
}

export const chooseCollection = () => ask("Open a collection", Collections);

export function newCollection() {
  async function open(name) {
    if (!name) throw new Refusal("Give it a name.");
    if ((await askService()).collections.includes(name)) throw new Refusal(`There is a collection “${name}” already.`);
    location.assign(linkTo(name));
  }
  return askText("Name the new collection", "Open", open, { hint: "It starts empty, and this one stays as it is." });
}
