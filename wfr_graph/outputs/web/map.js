// The map of the sampled records.

const MOST_ZOOM = 200;
const view = { zoom: 1, x: 0, y: 0, screenX: [], screenY: [], lasso: null, selecting: false };

function shortened(text, most) {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most - 1).join("").trimEnd()}…` : text;
}

function describeMap() {
  const { everyone, breaks, projected } = state.overview;
  byId("caption").textContent = [
    everyone.length < breaks.length && `The map and the search use a random sample of ${number(everyone.length)} records; all counts are exact.`,
    projected && "Similar records lie together and published families are drawn apart; long distances mean little.",
    "Scroll to zoom and see more names, drag to move, click to open a family.",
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
    .map((family) => [family, state.chosen || (state.query && nameMatches(family)) ? inSlice(family) : matching(family)])
    .filter(([, members]) => members.length);
  if (state.chosen || state.query || state.overview.within) dots(everyone, cssColour("--outlier"), 0.3);
  for (const [family, members] of lit) dots(members, family.colour, state.selected ? 0.3 : 0.85);
  if (state.selected) dots(state.selected, cssColour("--ink"), 1);
  view.lit = lit;
  drawCaptions(pen, lit, width, height);
  if (view.lasso) {
    Object.assign(pen, { lineWidth: 1.5, strokeStyle: cssColour("--accent") });
    pen.stroke(view.lasso);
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
  const zoom = Math.min(MOST_ZOOM, Math.max(1, view.zoom * factor));
  const ratio = zoom / view.zoom;
  Object.assign(view, zoom === 1 ? { zoom, x: 0, y: 0 } : { zoom, x: x + (view.x - x) * ratio, y: y + (view.y - y) * ratio });
  drawMap();
}

function listenToMap() {
  const map = byId("map");
  byId("zoom-in").onclick = () => zoomBy(1.6);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.6);

  let dragged = 0;
  map.onpointerdown = (event) => {
    dragged = 0;
    map.setPointerCapture(event.pointerId);
    if (!(tools.select && state.overview && (view.selecting || event.shiftKey))) return;
    view.lasso = new Path2D();
    view.lasso.moveTo(event.offsetX, event.offsetY);
  };
  map.onpointerup = map.onpointercancel = () => {
    const { lasso } = view;
    view.lasso = null;
    if (lasso && dragged >= 5) tools.select(lasso);
  };
  map.onkeydown = (event) => {
    const [x, y] = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key] ?? [0, 0];
    const factor = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 }[event.key];
    if (!(x || y || factor) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    Object.assign(view, { x: view.x + 60 * x, y: view.y + 60 * y });
    zoomBy(factor ?? 1);
  };
  map.onpointerleave = () => (byId("tip").hidden = true);
  map.onpointermove = (event) => {
    if (!event.buttons) return showTip(event);
    dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
    if (view.lasso) view.lasso.lineTo(event.offsetX, event.offsetY);
    else Object.assign(view, { x: view.x + event.movementX, y: view.y + event.movementY });
    drawMap();
  };
  map.onclick = (event) => dragged < 5 && state.overview && choose(state.familyOf[recordAt(event)] ?? null);
  map.onwheel = (event) => {
    event.preventDefault();
    zoomBy(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX - map.clientWidth / 2, event.offsetY - map.clientHeight / 2);
  };
  new ResizeObserver(() => {
    drawMap();
    drawCurve();
  }).observe(map);
}
