// The sample of records behind the map and the slider, and the families that it falls into.
// Its records are in the hierarchy's order, so the families at any level are stretches of them.

import { colourOf } from "../core/words.js";

/** Adds to the service's overview what the views look up. A record goes by its row in the sample. */
export function sampleOf(overview) {
  const { sample: columns, stops, published } = overview;
  const rows = [...columns.id.keys()];
  return {
    ...overview,
    ...columns,
    rows,
    breaks: Uint8Array.from(atob(overview.breaks), (character) => character.charCodeAt(0)),
    extent: [columns.x, columns.y].map((values) => values.reduce((a, b) => Math.max(a, b), 1)),
    rowOf: new Map(columns.id.map((id, row) => [id, row])),
    publishedStop: stops.findIndex((stop) => stop.tau === published),
    background: countWords(columns, rows),
    member: (row) => ({ id: columns.id[row], caption: columns.text[row] }),
  };
}

function countWords({ words }, rows) {
  const counts = new Map();
  for (const word of rows.flatMap((row) => words[row])) counts.set(word, (counts.get(word) ?? 0) + 1);
  return counts;
}

// Only published families have labels, so those of another level go by their keywords.
function keywords(sample, rows) {
  const lift = (word, count) => ((count / rows.length) * (sample.rows.length + 1)) / (sample.background.get(word) + 1);
  return [...countWords(sample, rows)]
    .filter(([, count]) => count >= Math.min(2, rows.length))
    .map(([word, count]) => [word, count * Math.log(lift(word, count))])
    .filter(([, weight]) => weight > 0)
    .sort((a, b) => b[1] - a[1])
    .slice(0, 3)
    .map(([word]) => sample.vocabulary[word]);
}

const byTypicality = (sample) => (a, b) => sample.typicality[b] - sample.typicality[a];

/** Returns each published family's rows, the most typical first. */
export const rowsByFamily = (sample) =>
  Map.groupBy(sample.rows.toSorted(byTypicality(sample)), (row) => sample.family[row]);

/** Returns the families at one stop of the slider, in the shape of the service's answer, and with their rows. */
export function cutAt(sample, stop) {
  const { breaks, position } = sample;
  const { least, families: count } = sample.stops[stop];
  const [families, strays] = [[], []];
  let [start, next, outliers, largest] = [0, 0, 0, 0];
  for (let end = 1; end <= breaks.length; end++) {
    if (end < breaks.length && breaks[end] > stop) continue;
    const [size, rows] = [end - start, []];
    for (; position[next] < end; next++) (size < least ? strays : rows).push(next);
    if (size < least) outliers += size;
    else largest = Math.max(largest, size);
    if (rows.length) families.push({ size, rows: rows.sort(byTypicality(sample)) });
    start = end;
  }
  const described = families
    .sort((a, b) => b.size - a.size)
    .map(({ size, rows }, rank) => {
      let label;
      return {
        size,
        rows,
        rank,
        // A group takes the hue of its most typical member, which it keeps as it grows or shrinks.
        colour: colourOf(rows[0]),
        get label() {
          label ??= keywords(sample, rows).join(" · ") || `Group ${rank + 1}`;
          return label;
        },
      };
    });
  return { families: described, strays, outliers, records: breaks.length, count, largest };
}
