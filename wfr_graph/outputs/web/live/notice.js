// The line at the foot of the page that says what has just happened. It has a place of its own, and covers nothing.

import { button, h, observable } from "../core/dom.js";

/** What the service has refused, or could not be asked. Its message is for the person. */
export class Refusal extends Error {}

const notice = observable(null);

/** With `undo`, the line offers to take the change back. */
export const tell = (text, undo) => notice.set(text && { text, undo });

/** Tells of something that changes nothing, so that the last change can still be taken back. */
export const mention = (text) => tell(text, notice.get()?.undo);

function takeBack() {
  const was = notice.get();
  tell("Undoing…");
  return was.undo().catch((error) => tell(error.message, error.status ? undefined : was.undo));
}

addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof Refusal)) return;
  event.preventDefault();
  tell(event.reason.message);
});

addEventListener("keydown", (event) => {
  const elsewhere = event.target.matches(".field") || document.querySelector("dialog") || event.repeat;
  if ((event.ctrlKey || event.metaKey) && event.key === "z" && notice.get()?.undo && !elsewhere) takeBack();
});

/** `trouble` says why the page is not current, if it is not. */
export function Notice({ trouble }) {
  const { text, undo } = notice.use() ?? {};
  return h(
    "footer",
    { id: "notice" },
    trouble && h("p.marked", { role: "alert" }, trouble),
    h("p", { role: "status" }, text),
    undo &&
      button(["Undo ", h("kbd", { "aria-hidden": true }, "Ctrl Z")], takeBack, { "aria-keyshortcuts": "Control+Z" }),
    text && button("×", () => tell(null), { "aria-label": "Dismiss" }),
  );
}
