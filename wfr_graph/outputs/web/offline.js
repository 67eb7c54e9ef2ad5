// The report's data is in the page itself.

const source = {
  async start() {
    state.summaries = given.families;
    setOverview(given.overview);
    state.counts = { ...given.overview.counts, records: state.overview.breaks.length };
    await source.show();
  },
  show: () => showLevel(awaitedStop()),
  trends: (period) => given.trends[period],
};
