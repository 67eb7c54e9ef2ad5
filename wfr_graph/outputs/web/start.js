function drawTabs() {
  const made = Object.entries(tabs).map(([value, { title }]) =>
    Object.assign(button(title, () => openTab(value)), { value, role: "tab", ariaSelected: value === state.tab }));
  byId("tabs").replaceChildren(...made);
}

drawTabs();
listenToMap();
matchMedia("(prefers-color-scheme: dark)").onchange = () => state.counts && showLevel(state.stop);
byId("tabs").onkeydown = ({ key, target }) => {
  const next = { ArrowLeft: target.previousSibling, ArrowRight: target.nextSibling }[key];
  next?.focus();
  next?.click();
};
addEventListener("popstate", () => recall(source.show));
recall(source.start);
