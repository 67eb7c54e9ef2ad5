// The map of the sampled records: moving it, pointing at it, and drawing around records.

import { useEffect, useMemo, useRef, useState } from "../vendor/hooks.js";
import { ALL_FAMILIES, go } from "../core/address.js";
import { button, h } from "../core/dom.js";
import { number, shortened, titleOf } from "../core/words.js";
import { opening, rowsShown } from "../views/scene.js";
import { MOST_ZOOM } from "./captions.js";
import { paint, project } from "./paint.js";

const HOME = { zoom: 1, x: 0, y: 0 };
const ARROWS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const CLICK = 5;

function zoomed(camera, factor, x = 0, y = 0) {
  const zoom = Math.min(MOST_ZOOM, Math.max(1, camera.zoom * factor));
  const ratio = zoom / camera.zoom;
  return zoom === 1 ? HOME : { zoom, x: x + (camera.x - x) * ratio, y: y + (camera.y - y) * ratio };
}

function captionOf({ rows, breaks, projected }) {
  return [
    rows.length < breaks.length && `The map shows a random sample of ${number(rows.length)} records.`,
    projected && "Similar records lie together; long distances mean little.",
    "Scroll to zoom and see more names, drag to move, click to open a family.",
  ]
    .filter(Boolean)
    .join(" ");
}

/** Returns a value that changes with the canvas's size and with the colour scheme. */
function useSurroundings(canvas) {
  const [surroundings, setSurroundings] = useState();
  useEffect(() => {
    const changed = () => setSurroundings({});
    const [sizes, scheme] = [new ResizeObserver(changed), matchMedia("(prefers-color-scheme: dark)")];
    sizes.observe(canvas.current);
    scheme.onchange = changed;
    return () => {
      sizes.disconnect();
      scheme.onchange = null;
    };
  }, []);
  return surroundings;
}

/** With `onSelect`, one can draw around records. `note` stands in for the caption, and `tools` follow it. */
export function Atlas({ scene, selected, onSelect, note, tools }) {
  const { sample, level, listed, open, within } = scene;
  const [canvas, drag] = [useRef(), useRef({})];
  const [[camera, setCamera], [tip, setTip], [selecting, setSelecting]] = [useState(HOME), useState(), useState(false)];
  const surroundings = useSurroundings(canvas);
  const screen = useMemo(
    () => sample && surroundings && project(sample, canvas.current, camera),
    [sample?.x, camera, surroundings],
  );
  const lit = useMemo(
    () => (!level ? [] : open ? [open] : listed).map((family) => ({ family, rows: rowsShown(scene, family) })),
    [level, listed, open, within],
  );
  const dim = useMemo(() => sample?.rows.filter((row) => sample.family[row] !== null), [sample]);
  const repaint = () => screen && paint(canvas.current, screen, { lit, dim, selected, lasso: drag.current.lasso });
  useEffect(() => void repaint(), [screen, lit, selected]);

  function pointedAt({ offsetX, offsetY }) {
    let [best, least] = [null, 14 ** 2];
    for (const row of screen ? dim : []) {
      const square = (screen.xs[row] - offsetX) ** 2 + (screen.ys[row] - offsetY) ** 2;
      if (square < least) [best, least] = [row, square];
    }
    const family = level?.families.find(({ rows }) => rows.includes(best));
    return family && { family, member: sample.member(best), x: offsetX, y: offsetY };
  }
  const handlers = {
    onPointerDown({ pointerId, shiftKey, offsetX, offsetY }) {
      canvas.current.setPointerCapture(pointerId);
      const lasso = onSelect && screen && (selecting || shiftKey) ? new Path2D(`M${offsetX} ${offsetY}`) : null;
      drag.current = { lasso, x: offsetX, y: offsetY, length: 0 };
    },
    onPointerMove(event) {
      if (!event.buttons) return setTip(pointedAt(event));
      const { offsetX: x, offsetY: y } = event;
      const [across, down] = [x - drag.current.x, y - drag.current.y];
      Object.assign(drag.current, { x, y, length: drag.current.length + Math.hypot(across, down) });
      if (!drag.current.lasso) return setCamera((was) => ({ ...was, x: was.x + across, y: was.y + down }));
      drag.current.lasso.lineTo(x, y);
      repaint();
    },
    onPointerUp(event) {
      const { lasso, length } = drag.current;
      drag.current = {};
      if (length < CLICK) {
        const found = pointedAt(event);
        return go({ ...ALL_FAMILIES, ...(found && opening(scene, found.family)) });
      }
      if (!lasso) return;
      const pen = new OffscreenCanvas(1, 1).getContext("2d");
      const inside = (row) => pen.isPointInPath(lasso, screen.xs[row], screen.ys[row]);
      setSelecting(false);
      repaint();
      onSelect(lit.flatMap(({ rows }) => rows).filter(inside));
    },
    onPointerLeave: () => setTip(),
    onWheel(event) {
      event.preventDefault();
      const { clientWidth, clientHeight } = canvas.current;
      const around = [event.offsetX - clientWidth / 2, event.offsetY - clientHeight / 2];
      setCamera((was) => zoomed(was, event.deltaY < 0 ? 1.25 : 0.8, ...around));
    },
    onKeyDown(event) {
      const [[x, y] = [0, 0], factor] = [ARROWS[event.key], { "+": 1.6, "=": 1.6, "-": 1 / 1.6 }[event.key]];
      if (!(x || y || factor) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      setCamera((was) => zoomed({ ...was, x: was.x + x, y: was.y + y }, factor ?? 1));
    },
  };
  // The tip lies on the side of the pointer that has more room.
  const side = (at, size, start, end) =>
    at < size / 2 ? { [start]: `${at + 14}px` } : { [end]: `${size - at + 14}px` };
  const label = "Map of the records, coloured by family. The arrow keys move it, and plus and minus zoom.";
  return h(
    "section.card",
    { id: "atlas" },
    h(
      "div",
      { id: "frame", class: selecting ? "selecting" : "" },
      h("canvas", { id: "map", ref: canvas, role: "img", tabIndex: 0, "aria-label": label, ...handlers }),
      tip &&
        h(
          "div",
          {
            id: "tip",
            style: { ...side(tip.x, screen.width, "left", "right"), ...side(tip.y, screen.height, "top", "bottom") },
          },
          h("div.name", titleOf(tip.family)),
          shortened(tip.member.caption || tip.member.id, 240),
        ),
    ),
    h(
      "div.under",
      h("p.hint", { id: "caption" }, note ?? captionOf(sample)),
      h(
        "div.choices",
        tools,
        onSelect &&
          button("Select", () => setSelecting(!selecting), {
            "aria-pressed": selecting,
            title: "Then draw around some records. Holding Shift does the same.",
          }),
        button("+", () => setCamera(zoomed(camera, 1.6)), { "aria-label": "Zoom in" }),
        button("−", () => setCamera(zoomed(camera, 1 / 1.6)), { "aria-label": "Zoom out" }),
      ),
    ),
  );
}
