function drawTabs() {
  const made = Object.entries(tabs).map(([value, { title }]) =>
    Object.assign(button(title, () => openTab(value)), { value, role: "tab", ariaSelected: value === state.tab }));
  byId("tabs").replaceChildren(...made);
}

drawTabs();
listenToMap();
matchMedia("(prefers-color-scheme: dark)").onchange = () => {
  if (!state.counts) return;
  showLevel(state.stop);
  if (["trends", "breakdown"].includes(state.tab)) drawPanel();
};
byId("tabs").onkeydown = ({ key, target }) => {
  const next = { ArrowLeft: target.previousSibling, ArrowRight: target.nextSibling }[key];
  next?.focus();
  next?.click();
};
addEventListener("popstate", () => recall(source.show));
recall(source.start);
