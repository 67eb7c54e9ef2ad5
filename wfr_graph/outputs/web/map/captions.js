// Where the families' names go on the map. The largest come first, and zooming makes room for the rest.

const LINE = 14;
export const MOST_ZOOM = 200;

/** Each of `wanted` is `{ rows, text() }`. Returns `{ text, x, y }` for those that find a free place. */
export function placeCaptions(wanted, { xs, ys, width, height, zoom }, widthOf) {
  const quantile = (rows, axis, share) => rows.map((row) => axis[row]).sort((a, b) => a - b)[~~(rows.length * share)];
  // A crowded map stays legible with air between the names. Close up, they stack beside their family.
  const air = wanted.length < 40 ? 2 : Math.max(0, 14 - 4 * Math.log2(zoom));
  const lines = zoom >= MOST_ZOOM ? 40 : 1 + Math.floor(Math.log2(zoom));
  const [step, placed] = [LINE + air, []];
  for (const each of wanted) {
    const rows = each.rows.filter((row) => xs[row] >= 0 && xs[row] <= width && ys[row] >= 0 && ys[row] <= height);
    if (!rows.length) continue;
    const text = each.text();
    const half = widthOf(text) / 2 + 3;
    const x = Math.min(width - half, Math.max(half, quantile(rows, xs, 0.5)));
    const above = Math.max(LINE / 2, quantile(rows, ys, 0.1) - 9);
    const below = Math.min(height - LINE / 2, quantile(rows, ys, 0.9) + 10);
    const places = Array.from({ length: lines }, (_, line) => [above - line * step, below + line * step]).flat();
    const beside = placed.filter((other) => Math.abs(other.x - x) < other.half + half + air);
    const free = (y) => y > 6 && y < height - 6 && beside.every((other) => Math.abs(other.y - y) > step - 1);
    const y = places.find(free);
    if (y !== undefined) placed.push({ text, x, y, half });
  }
  return placed;
}
