// The map of the sampled records.

const view = { zoom: 1, x: 0, y: 0, screenX: [], screenY: [] };

function shortened(text, most) {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most - 1).join("").trimEnd()}…` : text;
}

function describeMap() {
  const { everyone, breaks, projected } = state.overview;
  byId("caption").textContent = [
    everyone.length < breaks.length && `The map and the search use a random sample of ${number(everyone.length)} records; all counts are exact.`,
    projected && "Similar records lie together and published families are drawn apart; long distances mean little.",
    "Scroll to zoom, drag to move, click to open a family.",
  ].filter(Boolean).join(" ");
}

function drawMap() {
  if (!state.overview) return;
  const { sample, extent, everyone, projected } = state.overview;
  const canvas = byId("map");
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const fits = [(width - 48) / extent[0], (height - 40) / extent[1]];
  // A projection has no true proportions, so it may stretch a little to fill the frame.
  const [scaleX, scaleY] = fits.map((fit) => view.zoom * Math.min(fit, Math.min(...fits) * (projected ? 1.8 : 1)));
  view.screenX = sample.x.map((x) => width / 2 + view.x + (x - extent[0] / 2) * scaleX);
  view.screenY = sample.y.map((y) => height / 2 + view.y - (y - extent[1] / 2) * scaleY);
  const radius = Math.min(4, Math.max(1, Math.sqrt((width * height * view.zoom) / everyone.length) / 4.5));

  const dots = (members, colour, alpha) => {
    Object.assign(pen, { fillStyle: colour, globalAlpha: alpha });
    pen.beginPath();
    for (const i of members) {
      pen.moveTo(view.screenX[i] + radius, view.screenY[i]);
      pen.arc(view.screenX[i], view.screenY[i], radius, 0, 2 * Math.PI);
    }
    pen.fill();
  };
  const lit = (state.chosen ? [state.chosen] : state.families)
    .map((family) => [family, state.chosen || (state.query && nameMatches(family)) ? family.members : matching(family)])
    .filter(([, members]) => members.length);
  if (state.chosen || state.query) dots(everyone, cssColour("--outlier"), 0.3);
  for (const [family, members] of lit) dots(members, family.colour, 0.85);
  drawLabels(pen, lit, width, height);
}

function drawLabels(pen, lit, width, height) {
  Object.assign(pen, {
    globalAlpha: 1, font: "600 11px system-ui, sans-serif", textAlign: "center", lineJoin: "round",
    lineWidth: 3, strokeStyle: cssColour("--card"), fillStyle: cssColour("--ink"),
  });
  const quantile = (members, axis, share) =>
    members.map((i) => axis[i]).sort((a, b) => a - b)[Math.floor(members.length * share)];
  const taken = [];
  for (const [family, members] of lit.slice(0, 150)) {
    if (family.rank === undefined || (members.length < 3 && lit.length > 20)) continue;
    const text = shortened(nameOf(family), width < 600 ? 18 : 28);
    const [x, y] = [quantile(members, view.screenX, 0.5), quantile(members, view.screenY, 0.04) - 10];
    const half = pen.measureText(text).width / 2 + 10;
    const outside = x < half - 8 || x > width - half + 8 || y < 10 || y > height;
    if (outside || taken.some(([a, b, c]) => Math.abs(a - x) < c + half && Math.abs(b - y) < 30)) continue;
    taken.push([x, y, half]);
    pen.strokeText(text, x, y + 4);
    pen.fillText(text, x, y + 4);
  }
}

function recordAt({ offsetX, offsetY }) {
  let [best, least] = [-1, 14 ** 2];
  for (const i of state.overview?.everyone ?? []) {
    const square = (view.screenX[i] - offsetX) ** 2 + (view.screenY[i] - offsetY) ** 2;
    if (square < least) [best, least] = [i, square];
  }
  return best;
}

function showTip(event) {
  const [tip, i] = [byId("tip"), recordAt(event)];
  tip.hidden = i < 0;
  if (i < 0) return;
  tip.replaceChildren(element("div", "name", nameOf(state.familyOf[i])), sampled(i).caption || sampled(i).id);
  const { clientWidth, clientHeight } = byId("map");
  tip.style.left = `${Math.max(0, Math.min(event.offsetX + 12, clientWidth - tip.offsetWidth))}px`;
  tip.style.top = `${Math.min(event.offsetY + 14, clientHeight - tip.offsetHeight)}px`;
}

function zoomBy(factor, x = 0, y = 0) {
  const zoom = Math.min(200, Math.max(1, view.zoom * factor));
  const ratio = zoom / view.zoom;
  Object.assign(view, zoom === 1 ? { zoom, x: 0, y: 0 } : { zoom, x: x + (view.x - x) * ratio, y: y + (view.y - y) * ratio });
  drawMap();
}

function listenToMap() {
  const map = byId("map");
  byId("zoom-in").onclick = () => zoomBy(1.6);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.6);

  let dragged = 0;
  map.onpointerdown = () => (dragged = 0);
  map.onpointerleave = () => (byId("tip").hidden = true);
  map.onpointermove = (event) => {
    if (!event.buttons) return showTip(event);
    dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
    view.x += event.movementX;
    view.y += event.movementY;
    drawMap();
  };
  map.onclick = (event) => dragged < 5 && choose(state.familyOf[recordAt(event)] ?? null);
  map.onwheel = (event) => {
    event.preventDefault();
    zoomBy(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX - map.clientWidth / 2, event.offsetY - map.clientHeight / 2);
  };
  new ResizeObserver(() => {
    drawMap();
    drawCurve();
  }).observe(map);
}
