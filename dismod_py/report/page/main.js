// Draws the page, and again what a chooser changes.

function redraw(changed) {
  const choice = currentChoice();
  const whoChanged = [undefined, "node", "sex"].includes(changed);
  if (!["measure", "age"].includes(changed)) drawByAge(choice);
  if (!["measure", "year"].includes(changed)) drawByTime(choice);
  if (whoChanged) drawChildren(choice);
  if (whoChanged) showJobs(choice);
  if (whoChanged || changed === "measure") drawResiduals(choice);
}

document.title = find("#title").textContent = `Results of ${content.database}`;
find("#footer").textContent = `Made by dismodpy ${content.version}. Drawn with plotly.js.`;
if (content.curves) {
  showAnswer();
  showEnding();
  if (content.validation) showValidation();
  showFindings();
  showAssumptions();
  showResidualTable();
  fillChoosers();
  showMultipliers();
  redraw();
  // plotly fails if a plot is replaced while it is being drawn, so changes that come together wait.
  const pending = [];
  document.addEventListener("change", (event) => {
    if (pending.push(event.target.id) > 1) return;
    queueMicrotask(() => {
      const changed = pending.splice(0);
      redraw(changed.length === 1 ? changed[0] : undefined);
    });
  });
}
if (content.health) showHealth();
for (const part of document.querySelectorAll("section:not([hidden])")) {
  find("#contents").append(link(`#${part.id}`, part.dataset.title), " ");
}
