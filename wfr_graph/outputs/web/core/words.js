// Numbers, dates and names as the page writes them.

export const number = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 0 });
export const plural = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;
export const familiesText = (count) => plural(count, "family", "families");
export const tauText = (tau) => (tau === +tau.toFixed(2) ? tau.toFixed(2) : String(+tau.toFixed(4)));
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
export const quoted = (texts) => new Intl.ListFormat("en-GB").format(texts.map((text) => `“${text}”`));

/** Shows the day that an ISO time names in its own zone. */
export const dateText = (time, how = { day: "numeric", month: "short", year: "numeric" }) =>
  new Date(time.slice(0, 10)).toLocaleDateString("en-GB", { ...how, timeZone: "UTC" });

export function shortened(text, most) {
  const characters = [...text.slice(0, 2 * most + 1)];
  return characters.length > most
    ? `${characters
        .slice(0, most - 1)
        .join("")
        .trimEnd()}…`
    : text;
}

export const titleOf = ({ family, theme, name, label }) =>
  name ?? label ?? (family < 0 ? "Outliers" : (family ?? null) === null ? `Theme ${theme}` : `Family ${family}`);
export const colourOf = (key) =>
  key < 0 ? "#8d95a3" : `oklch(${[62, 72, 54][key % 3]}% 0.15 ${(key * 137.508) % 360})`;
