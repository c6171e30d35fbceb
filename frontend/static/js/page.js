// What every page does: charts, refreshing, and the small behaviours that templates ask for by attribute.
import { drawCharts } from "./charts.js";
import "./forms.js";
import { loadFragments } from "./fragments.js";
import { keepAlive } from "./live.js";
import { watchStalls } from "./stalls.js";
import "./time_fields.js";

document.addEventListener("change", ({ target }) => {
  if (target.closest("[data-submit-on-change]")) target.form?.requestSubmit();
  for (const name of target.dataset.checkAll?.split(" ") ?? []) for (const box of document.getElementsByName(name)) box.checked = target.checked;
});

document.addEventListener("click", ({ target }) => {
  if (target.closest("[data-print]")) print();
});

document.querySelector(".tabs [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
drawCharts();
loadFragments();
keepAlive();
watchStalls();
