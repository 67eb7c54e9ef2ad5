// Painting the sample on the map's canvas.

import { colourOf, shortened, titleOf } from "../core/words.js";
import { placeCaptions } from "./captions.js";

/** Returns where each row lies on the canvas. The `camera` has a `zoom`, and a shift by `x` and `y`. */
export function project({ x, y, extent, projected }, { clientWidth: width, clientHeight: height }, camera) {
  const fits = [(width - 48) / extent[0], (height - 40) / extent[1]];
  // A projection has no true proportions, so it may stretch a little to fill the frame.
  const [across, up] = fits.map((fit) => camera.zoom * Math.min(fit, Math.min(...fits) * (projected ? 1.8 : 1)));
  return {
    width,
    height,
    zoom: camera.zoom,
    xs: x.map((each) => width / 2 + camera.x + (each - extent[0] / 2) * across),
    ys: y.map((each) => height / 2 + camera.y - (each - extent[1] / 2) * up),
  };
}

/** `lit` has `{ family, rows }` for the dots in colour, which stand on the grey ones of `dim`. */
export function paint(canvas, screen, { lit, dim, selected, lasso }) {
  const { xs, ys, width, height, zoom } = screen;
  const colour = (name) => getComputedStyle(canvas).getPropertyValue(name);
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const radius = Math.min(4, Math.max(1, Math.sqrt((width * height * zoom) / xs.length) / 4.5));
  function dots(rows, fillStyle, globalAlpha) {
    Object.assign(pen, { fillStyle, globalAlpha }).beginPath();
    for (const row of rows) {
      pen.moveTo(xs[row] + radius, ys[row]);
      pen.arc(xs[row], ys[row], radius, 0, 2 * Math.PI);
    }
    pen.fill();
  }
  dots(dim, colourOf(-1), 0.2);
  for (const { family, rows } of lit) dots(rows, family.colour ?? colourOf(family.family), selected ? 0.3 : 0.85);
  dots(selected ?? [], colour("--ink"), 1);

  Object.assign(pen, { font: "600 11px system-ui, sans-serif", textAlign: "center", lineJoin: "round", lineWidth: 3 });
  pen.strokeStyle = colour("--card");
  const wanted = lit
    .filter(({ family }) => family.family !== -1)
    .map(({ family, rows }) => ({ rows, text: () => shortened(titleOf(family), width < 600 ? 18 : 28) }));
  for (const { text, x, y } of placeCaptions(wanted, screen, (text) => pen.measureText(text).width)) {
    pen.strokeText(text, x, y + 4);
    pen.fillText(text, x, y + 4);
  }
  if (lasso) Object.assign(pen, { lineWidth: 1.5, strokeStyle: colour("--accent") }).stroke(lasso);
}
