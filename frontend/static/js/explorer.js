// The signal explorer: a change of the form or a zoom changes the address, and the chart and the links follow.
import { loadChart } from "./charts.js";
import { clearErrors } from "./forms.js";
import { clockOf, onDoubleClick, roundedSpan, scaledSpan } from "./time_axes.js";
import { showTimes, whenEntered } from "./time_fields.js";
import { changedView, currentView, isAccepted, onReturn, remember } from "./view.js";

const RANGE = ["start", "end"];
const TIMES = [...RANGE, "compare_start", "compare_end"];

const form = document.getElementById("choice");
const chart = document.getElementById("figure");
let clock;

function show(view, state) {
  const rangeChanged = RANGE.some((name) => view.get(name) !== currentView().get(name));
  remember(view, { state });
  for (const link of document.querySelectorAll("[data-follows], [data-span]")) {
    const [own, next] = [new URLSearchParams(link.search), new URLSearchParams(view)];
    for (const name of link.matches("[data-span]") ? ["view", ...RANGE] : ["view"]) next.set(name, own.get(name));
    if (own.has("every")) next.set("every", own.get("every"));
    link.search = next;
    if (rangeChanged && link.matches("[data-span]")) link.removeAttribute("aria-current");
  }
  loadChart(chart, `${location.pathname}/figure?${view}`);
}

const chosen = () => new URLSearchParams([...new FormData(form)].filter(([, value]) => value));

// The range stays as the address has it. One that nobody chose is left to each view, and stays up to date.
function showTicked() {
  const [view, current] = [chosen(), currentView()];
  for (const name of RANGE) current.has(name) ? view.set(name, current.get(name)) : view.delete(name);
  show(view);
}

// On a slow link, a choice can be made before this script has come.
function wasChangedEarly() {
  const boxes = [...form.querySelectorAll("input[name]")].some((box) => box.checked !== box.defaultChecked);
  return boxes || [...form.querySelectorAll("option[selected]")].some((option) => !option.selected);
}

async function showTyped() {
  if (TIMES.some((name) => form[name]?.validity.badInput)) return;
  if (await isAccepted(form, chosen())) show(chosen());
}

function zoom(span, state) {
  const [start, end] = roundedSpan(span).map(clock.textOf);
  clearErrors(form);
  showTimes(form, { start, end });
  show(changedView({ start, end }), state);
}

function filterSensors({ target }) {
  if (!target.dataset.filter) return;
  const words = target.value.toLowerCase().split(/\s+/);
  for (const label of document.getElementById(target.dataset.filter).children) {
    label.hidden = !words.every((word) => label.textContent.toLowerCase().includes(word));
  }
}

function followFigure({ detail: { plot, figure, first } }) {
  if (!figure.layout.xaxis.clock) return;
  clock = clockOf(figure);
  const [start, end] = clock.span.map(clock.textOf);
  if (!first && form.view.value === "time") showTimes(form, { start, end }); // the default range follows the turbines
  if (!first) return;
  plot.on("plotly_relayout", (change) => {
    const range = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (!range.includes(undefined)) zoom(range.map(clock.momentOf), { zoomedIn: true });
  });
  onDoubleClick(chart, () => (history.state?.zoomedIn ? history.back() : zoom(scaledSpan(clock.span, 3))));
}

if (form) {
  form.addEventListener("change", ({ target }) => target.name && !TIMES.includes(target.name) && showTicked());
  form.addEventListener("input", filterSensors);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    showTyped();
  });
  for (const name of TIMES) if (form[name]) whenEntered(form[name], showTyped);
  chart.addEventListener("chart:drawn", followFigure);
  onReturn(() => location.reload()); // only the server knows the defaults of an earlier view
  if (wasChangedEarly()) showTicked();
}
