// The families' names on the map. The largest come first, and zooming makes room for the rest.

const LINE = 14;

function drawCaptions(pen, lit, width, height) {
  Object.assign(pen, {
    globalAlpha: 1, font: "600 11px system-ui, sans-serif", textAlign: "center", lineJoin: "round",
    lineWidth: 3, strokeStyle: cssColour("--card"), fillStyle: cssColour("--ink"),
  });
  const { screenX, screenY, zoom } = view;
  const quantile = (members, axis, share) => members.map((i) => axis[i]).sort((a, b) => a - b)[Math.floor(members.length * share)];
  // A crowded map stays legible with air between the names. Close up, they stack beside their family.
  const air = lit.length < 40 ? 2 : Math.max(0, 14 - 4 * Math.log2(zoom));
  const lines = zoom >= MOST_ZOOM ? 40 : 1 + Math.floor(Math.log2(zoom));
  const taken = [];
  view.captioned = [];
  for (const [family, all] of lit) {
    const members = all.filter((i) => screenX[i] >= 0 && screenX[i] <= width && screenY[i] >= 0 && screenY[i] <= height);
    if (family.rank === undefined || !members.length) continue;
    const text = shortened(nameOf(family), width < 600 ? 18 : 28);
    const half = pen.measureText(text).width / 2 + 3;
    const x = Math.min(width - half, Math.max(half, quantile(members, screenX, 0.5)));
    const above = Math.max(LINE / 2, quantile(members, screenY, 0.1) - 9);
    const below = Math.min(height - LINE / 2, quantile(members, screenY, 0.9) + 10);
    const places = Array.from({ length: lines }, (_, line) => [above - line * LINE, below + line * LINE]).flat();
    const free = (y) => y > 6 && y < height - 6 && !taken.some(([a, b, c]) => Math.abs(a - x) < c + half + air && Math.abs(b - y) < LINE + air);
    const y = places.find(free);
    if (y === undefined) continue;
    taken.push([x, y, half]);
    view.captioned.push(family.family);
    pen.strokeText(text, x, y + 4);
    pen.fillText(text, x, y + 4);
  }
}
