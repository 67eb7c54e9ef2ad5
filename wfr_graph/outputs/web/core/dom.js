// The elements that every view is made of. Users' text reaches the page only as text nodes.

import { useEffect, useState } from "../vendor/hooks.js";
import { h as create } from "../vendor/preact.js";

/** Describes an element, as in `h("p.hint", { id: "about" }, "Some text")`. The properties may be left out. */
export function h(kind, ...children) {
  const properties = children[0]?.constructor === Object ? children.shift() : {};
  if (typeof kind !== "string") return create(kind, properties, ...children);
  const [tag, ...classes] = kind.split(".");
  return create(tag, { class: classes.join(" ") || undefined, ...properties }, ...children);
}

/** A value that lives outside the views. One that reads it with `use` is drawn again when it is set. */
export function observable(value) {
  const readers = new Set();
  return {
    get: () => value,
    set(next) {
      value = next;
      for (const redraw of readers) redraw({});
    },
    use() {
      const [drawn, [, redraw]] = [value, useState()];
      useEffect(() => {
        readers.add(redraw);
        if (drawn !== value) redraw({});
        return () => readers.delete(redraw);
      }, []);
      return value;
    },
  };
}

/** It ignores a second press while its action runs. Unlike a disabled button, one that is `off` keeps the focus. */
export function Button({ onClick, off, children, ...rest }) {
  const [busy, setBusy] = useState(false);
  async function press(event) {
    if (off || busy) return;
    const running = onClick(event);
    if (!running?.then) return;
    setBusy(true);
    await running.finally(() => setBusy(false));
  }
  return h("button", { type: "button", "aria-disabled": Boolean(off || busy), onClick: press, ...rest }, children);
}

export const button = (text, onClick, more = {}) => h(Button, { onClick, ...more }, text);

/** Each option is `[value, text]`. Without a text it shows its value. */
export function menu(options, value, choose, more = {}) {
  const listed = options.map(([each, text]) => h("option", { value: each }, text ?? each));
  return h("select.field", { value, onChange: ({ target }) => choose(target.value), ...more }, listed);
}

export const field = (value, set, more = {}) =>
  h("input.field", { value, onInput: ({ target }) => set(target.value), ...more });

export function tick(text, checked, set, more = {}) {
  const box = h("input", { type: "checkbox", checked, onChange: ({ target }) => set(target.checked), ...more });
  return h("label", box, " ", text);
}

export const labelled = (text, control) => h("label.labelled", h("span", text), control);

/** Returns the list with the item, or without it. */
export const toggled = (list, item, wanted) => [...list.filter((each) => each !== item), ...(wanted ? [item] : [])];

/** When the control that has the focus goes, the one that takes its place in the list gets it, or else the list. */
export function keepFocus() {
  let [last, place] = [null, -1];
  const controls = () => [...document.querySelectorAll("#list :is(button, input)")];
  addEventListener("focusin", ({ target }) => {
    if (!target.closest("dialog")) [last, place] = [target, controls().indexOf(target)];
  });
  new MutationObserver(() => {
    if (!last || last.isConnected || document.activeElement !== document.body) return;
    const heir =
      document.getElementById(last.id) ??
      controls()
        .slice(0, place + 1)
        .at(-1);
    (heir ?? document.getElementById("list"))?.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true });
}
