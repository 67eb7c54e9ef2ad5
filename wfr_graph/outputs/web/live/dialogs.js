// Questions that the page puts in a dialog.

import { useState } from "../vendor/hooks.js";
import { render } from "../vendor/preact.js";
import { button, field, h } from "../core/dom.js";

/** Shows a view in a dialog. It gets `done`, which closes the dialog with a result. Escape gives none. */
export function ask(title, view, { wide = false, ...properties } = {}) {
  return new Promise((resolve) => {
    const dialog = document.body.appendChild(document.createElement("dialog"));
    Object.assign(dialog, { className: wide ? "card wide" : "card", ariaLabel: title });
    const done = (result) => {
      resolve(result);
      dialog.close();
      render(null, dialog);
      dialog.remove();
    };
    dialog.onclose = () => done();
    render([h("h2", title), h(view, { done, ...properties })], dialog);
    dialog.showModal();
  });
}

/** The form closes with what `submit` returns. If that fails, it stays as it was filled in, and says why. */
export function Form({ action, submit, done, off = false, others, children }) {
  const [[busy, setBusy], [problem, setProblem]] = [useState(false), useState()];
  async function onSubmit(event) {
    event.preventDefault();
    if (busy || off) return;
    setBusy(true);
    try {
      done(await submit());
    } catch (error) {
      setProblem(error.message);
      setBusy(false);
    }
  }
  const send = h("button.main", { "aria-disabled": busy || off }, action);
  return h(
    "form",
    { onSubmit },
    children,
    problem && h("p.marked", { role: "alert" }, problem),
    h(
      "div.choices",
      send,
      others,
      button("Cancel", () => done()),
    ),
  );
}

/** Asks for one line, and resolves to what `submit` makes of it. `options` are those of its field. */
export const askText = (title, action, submit, { value = "", hint, ...options } = {}) =>
  ask(title, ({ done }) => {
    const [text, setText] = useState(value);
    const box = field(text, setText, { "aria-label": title, ...options });
    return h(Form, { action, done, submit: () => submit(text.trim()) }, hint && h("p", hint), box);
  });

/** Cancel has the focus, so that a stray Enter does no harm. */
export const confirm = (title, text, action) =>
  ask(title, ({ done }) => [
    h("p", text),
    h(
      "div.choices",
      button(action, () => done(true), { class: "main" }),
      button("Cancel", () => done(), { autofocus: true }),
    ),
  ]);
