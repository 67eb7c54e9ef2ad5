// Drawing around records on the map, to move them or to make them a family.

function offerSelecting() {
  const toggle = button("Select", () => selecting(!view.selecting));
  toggle.title = "Then draw around some records. Holding Shift does the same.";
  byId("zoom").append(toggle);
  function selecting(on) {
    toggle.ariaPressed = view.selecting = byId("map").classList.toggle("selecting", on);
  }
  selecting(false);

  tools.select = async (lasso) => {
    const pen = new OffscreenCanvas(1, 1).getContext("2d");
    const inside = view.lit.flatMap(([, members]) => members).filter((i) => pen.isPointInPath(lasso, view.screenX[i], view.screenY[i]));
    selecting(false);
    if (!inside.length) return drawMap();
    picked.clear();
    picked.family = null;
    for (const i of inside) picked.add(sampled(i).id);
    Object.assign(state, { selected: inside, chosen: null, asked: "", tab: "families", limit: PAGE });
    await showLevel(null);
  };
}

source.selection = () => {
  const { selected, overview, limit, familyOf } = state;
  const partial = overview.everyone.length < state.counts.records;
  const gather = () => correct("/move", { ids: [...picked], family: null, spread: partial });
  byId("bar").replaceChildren(element("div", "choices",
    Object.assign(button("Make a family", gather), { id: "gather" }),
    Object.assign(button("Move", () => move({ family: -1 })), { id: "move" })));
  markPicked();
  showPanel(
    `${plural(selected.length, "record")} selected. Untick any that do not belong.${partial ? " The map is a sample, so a new family also takes the records that plainly belong with them." : ""}`,
    ...selected.slice(0, limit).map((i) => memberRow({ ...sampled(i), note: nameOf(familyOf[i]) }, ...tools.pick(sampled(i)))),
    ...moreRow(selected.length - limit),
  );
};
