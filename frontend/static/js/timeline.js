// A turbine's timeline. The address holds the whole view; every control changes it and fetches the chart anew.
// Times are what the farm's clocks showed, handled as if they were UTC.
import { loadChart } from "./charts.js";
import { loadFragment } from "./fragments.js";

const STEP_MS = 600_000;
const DAY_MS = 86_400_000;
const MIN_DRAG_PIXELS = 5;

const chart = document.getElementById("timeline");
const range = document.getElementById("range");
const explainForm = document.getElementById("explain");
const toTime = (text) => Date.parse(`${text}Z`);
const toText = (time) => new Date(Math.round(time / STEP_MS) * STEP_MS).toISOString().slice(0, 16);
const shown = () => [toTime(range.start.value), toTime(range.end.value)];
const query = () => new URLSearchParams(location.search);

function change(changes, { remember = true } = {}) {
  const view = query();
  for (const [name, value] of Object.entries(changes)) value ? view.set(name, value) : view.delete(name);
  history[remember ? "pushState" : "replaceState"](null, "", `?${view}`);
  reload();
}

function reload() {
  const layer = query().get("layer") ?? "residual";
  for (const button of document.querySelectorAll("[data-layer]")) button.ariaPressed = button.dataset.layer === layer;
  document.getElementById("component").value = query().get("component") ?? "";
  loadChart(chart, `${location.pathname}/charts/timeline${location.search}`);
}

function zoom(start, end) {
  change({ start: toText(start), end: toText(Math.max(end, start + STEP_MS)), around: "" });
}

function scale(factor) {
  const [start, end] = shown();
  const reach = ((end - start) * factor) / 2;
  zoom((start + end) / 2 - reach, (start + end) / 2 + reach);
}

function explain(start, end) {
  explainForm.explain_start.value = start;
  explainForm.explain_end.value = end;
  change({ explain_start: start, explain_end: end }, { remember: false });
  showExplanation().then(() => document.getElementById("explainer").scrollIntoView({ block: "nearest", behavior: "smooth" }));
}

function showExplanation() {
  const span = new URLSearchParams({ start: explainForm.explain_start.value, end: explainForm.explain_end.value });
  return loadFragment(document.getElementById("explanation"), `${location.pathname}/explanation?${span}&brief=true`);
}

// Plotly's own selection needs points to select, and would keep a finger from scrolling the page.
function drag(down) {
  const area = chart.querySelector(".nsewdrag")?.getBoundingClientRect();
  if (down.button !== 0 || !area || down.clientX < area.left || down.clientX > area.right) return;
  const box = Object.assign(document.createElement("div"), { className: "dragged" });
  const edges = (event) => [down.clientX, Math.min(Math.max(event.clientX, area.left), area.right)].sort((a, b) => a - b);
  const dragging = new AbortController();
  const listen = (type, listener) => addEventListener(type, listener, { signal: dragging.signal });
  const stop = () => (dragging.abort(), box.remove());

  listen("pointermove", (event) => {
    const [left, right] = edges(event);
    if (right - left < MIN_DRAG_PIXELS) return;
    Object.assign(box.style, { left: `${left - chart.getBoundingClientRect().left}px`, width: `${right - left}px` });
    chart.append(box);
    chart.setPointerCapture(event.pointerId); // so that letting go over an alert does not open it
  });
  listen("pointercancel", stop);
  listen("keydown", ({ key }) => key === "Escape" && stop());
  listen("pointerup", (event) => {
    stop();
    const [left, right] = edges(event);
    if (right - left < MIN_DRAG_PIXELS) return;
    const [first, last] = shown();
    const [start, end] = [left, right].map((x) => first + ((x - area.left) / area.width) * (last - first));
    if (event.shiftKey || document.querySelector('[data-drag="zoom"]').ariaPressed === "true") zoom(start, end);
    else explain(toText(start), toText(Math.max(end, start + STEP_MS)));
  });
}

function press({ target }) {
  const button = target.closest("button");
  const { days, move, layer, drag, scale: factor, zoomToExplained } = button?.dataset ?? {};
  const [start, end] = shown();
  if (days) zoom(end - days * DAY_MS, end);
  if (move) zoom(start + move * (end - start), end + move * (end - start));
  if (factor) scale(factor);
  if (layer) change({ layer });
  if (drag) for (const other of button.parentElement.children) other.ariaPressed = other === button;
  if (zoomToExplained !== undefined) zoom(toTime(explainForm.explain_start.value), toTime(explainForm.explain_end.value));
}

if (chart) {
  chart.addEventListener("pointerdown", drag);
  chart.addEventListener("dblclick", () => scale(3));
  chart.addEventListener("chart:drawn", ({ detail: { figure } }) => {
    for (const name of ["start", "end"]) if (document.activeElement !== range[name]) range[name].value = figure.window[name];
    document.getElementById("timeline-note").textContent = figure.note;
  });
  document.querySelector("main").addEventListener("click", press);
  document.getElementById("component").addEventListener("change", ({ target }) => change({ component: target.value }));
  range.addEventListener("change", () => {
    const [start, end] = shown();
    if (start > 0 && start < end) zoom(start, end);
  });
  explainForm.addEventListener("submit", (event) => {
    event.preventDefault();
    explain(explainForm.explain_start.value, explainForm.explain_end.value);
  });
  addEventListener("popstate", reload);
  document.addEventListener("live:changed", () => loadChart(chart, chart.dataset.url, { quietly: true }));
  if (explainForm.explain_start.value) showExplanation();
}
