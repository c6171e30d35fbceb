// A turbine's timeline. The address holds the whole view; every control changes it, and the page follows the address.
import { loadChart } from "./charts.js";
import { clearErrors } from "./forms.js";
import { loadFragment, resetFragment } from "./fragments.js";
import { clockOf, onDoubleClick, roundedSpan, scaledSpan } from "./time_axes.js";
import { readTime, showTimes, whenEntered } from "./time_fields.js";
import { changedView, currentView, isAccepted, onReturn, remember } from "./view.js";

const DAY_MS = 86_400_000;
const MIN_DRAG_PIXELS = 5;

const chart = document.getElementById("timeline");
const range = document.getElementById("range");
const explainForm = document.getElementById("explain");
const explanation = document.getElementById("explanation");
let clock, limits;
let explained = ""; // the address of the explanation in the panel
let filledFor; // the same, when its times were last written into the form

function change(changes) {
  remember(changedView(changes));
  return show();
}

function show() {
  const view = currentView();
  const layer = view.get("layer") ?? "residual";
  for (const button of document.querySelectorAll("[data-layer]")) button.ariaPressed = button.dataset.layer === layer;
  document.getElementById("component").value = view.get("component") ?? "";
  clearErrors(range);
  loadChart(chart, `${location.pathname}/charts/timeline${location.search}`);
  return showExplanation();
}

async function showExplanation() {
  const [start, end] = ["explain_start", "explain_end"].map((name) => currentView().get(name));
  const url = start && end ? `${location.pathname}/explanation?${new URLSearchParams({ start, end, brief: true })}` : "";
  if (url === explained) return;
  explained = url;
  clearErrors(explainForm);
  await (url ? loadFragment(explanation, url) : resetFragment(explanation));
}

// A span that reaches past the turbine's history is moved into it, and keeps its length.
function zoom([start, end]) {
  const [earliest, latest] = limits;
  const first = Math.max(Math.min(start, latest - (end - start)), earliest);
  const [from, until] = roundedSpan([first, Math.min(first + end - start, latest)]).map(clock.textOf);
  change({ start: from, end: until, around: "" });
}

async function explain(changes) {
  await change(changes);
  document.getElementById("explainer").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

const typedIn = (form) => Object.fromEntries([...form.querySelectorAll("input")].map((field) => [field.name, readTime(field)]));

async function showTypedRange() {
  const changes = { ...typedIn(range), around: "" };
  if (changes.start && changes.end && (await isAccepted(range, changedView(changes)))) change(changes);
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
    const span = [left, right].map((x) => clock.momentAcross((x - area.left) / area.width));
    if (event.shiftKey || document.querySelector('[data-drag="zoom"]').ariaPressed === "true") return zoom(span);
    const [start, end] = roundedSpan(span).map(clock.textOf);
    explain({ explain_start: start, explain_end: end });
  });
}

function press({ target }) {
  const button = target.closest("button");
  const { days, move, layer, drag, scale, zoomStart, zoomEnd } = button?.dataset ?? {};
  if (layer) change({ layer });
  if (drag) for (const other of button.parentElement.children) other.ariaPressed = other === button;
  if (zoomStart) change({ start: zoomStart, end: zoomEnd, around: "" });
  if (!clock) return;
  const [start, end] = clock.span;
  if (days) zoom([end - days * DAY_MS, end]);
  if (move) zoom([start + move * (end - start), end + move * (end - start)]);
  if (scale) zoom(scaledSpan(clock.span, scale));
}

function followFigure({ detail: { figure } }) {
  clock = clockOf(figure);
  limits = figure.limits.map(Date.parse);
  showTimes(range, figure.window);
  if (filledFor !== explained) showTimes(explainForm, figure.explained);
  filledFor = explained;
  document.getElementById("timeline-note").textContent = figure.note;
}

if (chart) {
  chart.addEventListener("pointerdown", drag);
  chart.addEventListener("chart:drawn", followFigure);
  onDoubleClick(chart, () => clock && zoom(scaledSpan(clock.span, 3)));
  document.querySelector("main").addEventListener("click", press);
  document.getElementById("component").addEventListener("change", ({ target }) => change({ component: target.value }));
  for (const field of [range.start, range.end]) whenEntered(field, showTypedRange);
  explainForm.addEventListener("submit", async (event) => {
    event.preventDefault();
    const changes = typedIn(explainForm);
    if (await isAccepted(explainForm, changedView(changes))) explain(changes);
  });
  onReturn(show);
  document.addEventListener("live:changed", () => loadChart(chart, chart.dataset.url, { quietly: true }));
  showExplanation();
  filledFor = explained;
}
