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
if (content.atlas) {
  showEnding();
  showFindings();
  showAssumptions();
  showResidualTable();
  fillChoosers();
  showMultipliers();
  redraw();
  document.addEventListener("change", (event) => redraw(event.target.id));
}
if (content.health) showHealth();
for (const own of document.querySelectorAll("section:not([hidden])")) {
  find("#contents").append(link(`#${own.id}`, own.dataset.title), " ");
}
