// What a cascade adds: its jobs, and how each of them ended.

const STATUS_WORDS = { fitted: "fitted", no_data: "without data", failed: "failed" };
const STATUS_TONES = { fitted: "plain", no_data: "doubt", failed: "bad" };

const cascadeJobs = (content.fit?.cascade?.jobs ?? []).map(([node, value, status, rows, message]) => ({
  node, value, status, rows,
  message: content.fit.cascade.messages[message] ?? "The table cascade_job has its message.",
}));

function jobName({ node, value }) {
  const { labels, values } = content.curves.sexes;
  return nodeName(node) + (value === null ? "" : `, ${labels[values.indexOf(value)]}`);
}

const fromTopFit = () =>
  content.fit.cascade && `These are from the cascade's first fit, that of ${nodeName(content.curves.places[0])}.`;

function cascadeVerdicts() {
  const having = (status) => cascadeJobs.filter((job) => job.status === status).length;
  const counts = Object.entries(STATUS_WORDS).map(([status, words]) => `${count(having(status))} ${words}`);
  return [
    banner(having("failed") ? "doubt" : "good", `A cascade of ${counted(cascadeJobs.length, "job")}:`, `${counts.join(", ")}.`),
  ];
}

/** The worst first. */
function jobTable() {
  const rank = (job) => Object.keys(STATUS_WORDS).indexOf(job.status);
  const rows = [...cascadeJobs].sort((a, b) => rank(b) - rank(a))
    .map((job) => [jobName(job), STATUS_WORDS[job.status] ?? job.status, job.message, count(job.rows)]);
  const listed = table(["Place", "Status", "Message", "Rows used"], rows, 3);
  return element("details", "", element("summary", "", "Every job"), listed);
}

function showJobs(choice) {
  const values = choice.sexes.map((sex) => content.curves.sexes.values[sex]);
  const ofNode = cascadeJobs.filter((job) => job.node === choice.node);
  const speakingFor = (value) =>
    ofNode.find((job) => job.value === value) ?? ofNode.find((job) => job.value === null);
  const jobs = [...new Set(values.map(speakingFor))].filter(Boolean);
  find("#jobs").replaceChildren(...jobs.map((job) => {
    const how = job.status === "fitted" ? `fitted to ${counted(job.rows, "row")}` : STATUS_WORDS[job.status];
    return banner(STATUS_TONES[job.status], `${jobName(job)}: ${how}.`, job.message);
  }));
}

function cascadeAssumptions() {
  if (!content.fit.cascade) return [];
  const { widen, max_rows, freeze_below, split, split_level } = content.fit.cascade.options;
  return [
    `Each place's priors come from its parent's fit, with standard deviations ${widen} times as wide. ` +
      "Its data have already informed those priors.",
    split !== null && `From level ${split_level} down, each value of ${split} is fitted apart.`,
    freeze_below !== null && `Below level ${freeze_below}, the multipliers are held.`,
    max_rows !== null && `No fit used more than ${count(max_rows)} rows.`,
  ].filter(Boolean);
}
