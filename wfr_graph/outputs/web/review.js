// The tabs that ask one question at a time: the review list, and `calibrate`.

// Each answer is [key, text, action]. The first one that is given ends the question.
function showQuestion(status, question, members, answers) {
  let open = true;
  const give = async (action) => {
    if (!open) return;
    open = false;
    await Promise.resolve().then(action).finally(() => (open = true));
  };
  const cards = members.map(({ member, family }) => element("div", "question", ...(family ? [heading(family)] : []), memberRow(member)));
  const buttons = answers.map(([key, text, action]) => {
    const made = button(text, () => give(action));
    made.append(" ", element("kbd", "", key));
    return made;
  });
  showPanel(status, element("h2", "section", question), ...cards, element("div", "choices section", ...buttons));
  document.onkeydown = (event) => {
    const found = answers.find(([key]) => key === event.key.toUpperCase());
    const elsewhere = event.ctrlKey || event.metaKey || event.altKey || event.repeat || document.querySelector("dialog");
    if (found && !elsewhere) give(found[2]);
  };
}

const review = { waiting: [], seen: new Set() };
const keyOf = ({ kind, first, second }) => JSON.stringify([kind, first.id, second.id]);

async function drawReview(current) {
  if (!review.waiting.length) {
    showPanel("Looking for doubtful borders…");
    const { suggestions } = await api(`/suggestions?count=${Math.min(200, 10 + review.seen.size)}`);
    review.waiting = suggestions.filter((each) => !review.seen.has(keyOf(each))).slice(0, 10);
  }
  if (state.stop !== null) await showLevel(null);
  if (!current()) return;
  const [asked] = review.waiting;
  if (!asked) return showPanel("There is nothing more to review.");
  const pass = () => review.seen.add(keyOf(review.waiting.shift()));
  const skip = () => pass() && drawPanel();
  const decide = async (yes) => {
    pass();
    try {
      const { correction } = await api("/decide", { kind: asked.kind, ids: [asked.first.id, asked.second.id], yes });
      if (correction) tellOf(correction);
      else tell("Earlier answers have overtaken that question.");
    } finally {
      await changed();
    }
  };
  const question = {
    merge: "Are these two families one?",
    split: "Is this family really two, one around each of these records?",
    move: "Does the first record belong in the family of the second?",
  }[asked.kind];
  showQuestion(
    `A yes would move ${plural(asked.records, "record")}. Either answer becomes a correction.`,
    question,
    [asked.first, asked.second].map((member) => ({ member, family: familyWith(member.family) })),
    [["Y", "Yes", () => decide(true)], ["N", "No", () => decide(false)], ["S", "Skip", skip]],
  );
}

let calibration = null;

async function calibrationStep(path, body) {
  showPanel("One moment…");
  calibration = null;
  try {
    const step = await api(path, body);
    if (!step.done) return void (calibration = step);
    tell(`Published ${plural(step.families, "family", "families")}, at τ = ${tauText(step.tau)}.`);
    await reload();
    drawOverview();
  } finally {
    drawPanel();
  }
}

function drawCalibration() {
  if (!calibration) {
    const start = ["Y", "Start", () => calibrationStep("/calibration", {})];
    return showQuestion("Your answers set the level, which later reclusters keep.", "Twenty quick questions find how broad you want your families.", [], [start]);
  }
  const answer = (said) => () => calibrationStep("/calibration/answer", { key: calibration.key, ...said });
  showQuestion(
    `Question ${calibration.number} of ${calibration.of}`,
    "Do these two belong in one family?",
    [calibration.first, calibration.second].map((member) => ({ member })),
    [["Y", "Yes", answer({ same: true })], ["N", "No", answer({ same: false })], ["S", "Skip", answer({})], ["D", "Done", answer({ done: true })]],
  );
}

const writersTabs = { review: { title: "Review", draw: drawReview }, calibrate: { title: "Calibrate", draw: drawCalibration } };
