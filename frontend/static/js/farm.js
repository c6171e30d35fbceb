// A farm's overview: replaying days and zooming the map.
import { loadChart } from "./charts.js";
import { offerCells } from "./health_heatmap.js";
import { refresh } from "./live.js";
import { whenEntered } from "./time_fields.js";
import { changedView, currentView, onReturn, remember } from "./view.js";

const DAY_MS = 86_400_000;
const PLAY_STEP_MS = 350;
const ZOOMS = [1, 2, 4, 10];

const replay = document.getElementById("replay");
const heatmap = document.getElementById("history");
const map = document.querySelector(".map");
const isoDay = (time) => new Date(time).toISOString().slice(0, 10);

function offerReplay() {
  const { day, play, latest } = replay.elements;
  const slider = replay.querySelector('[type="range"]');
  const numberOf = (text) => (Date.parse(text) - Date.parse(day.min)) / DAY_MS;
  const dayAt = (number) => isoDay(Date.parse(day.min) + number * DAY_MS);
  const playing = () => play.ariaPressed === "true";
  let [chosen, showing] = [day.value, null];

  // A day outside the data gives way to the nearest that has some.
  function setControls(wanted) {
    chosen = wanted < day.min ? day.min : wanted.length > day.max.length || wanted > day.max ? day.max : wanted;
    if (!("typing" in day.dataset)) day.value = chosen;
    slider.value = numberOf(chosen);
    slider.ariaValueText = chosen;
    latest.ariaDisabled = chosen === day.max; // a button that is `disabled` would lose the focus
  }

  // A run of the slider or of Play is one step of history, so its later days `replace` its first.
  function choose(wanted, { replace = false } = {}) {
    setControls(wanted);
    remember(changedView({ day: chosen < day.max && chosen }), { replace, path: new URL(replay.action).pathname });
    return show();
  }

  // While one day loads, further moves only change the controls and the address; the last of them is shown next.
  function show() {
    showing ??= catchUp().finally(() => (showing = null));
    return showing;
  }

  async function catchUp() {
    for (let shown; shown !== location.search; ) {
      shown = location.search;
      await refresh(replay.action + shown, { force: true }).catch(() => location.reload());
      loadChart(heatmap, heatmap.dataset.url.split("?")[0] + shown);
    }
  }

  let sliding = false;
  slider.addEventListener("input", () => {
    choose(dayAt(slider.valueAsNumber), { replace: sliding });
    sliding = true;
  });
  slider.addEventListener("change", () => (sliding = false));
  whenEntered(day, () => (day.value ? choose(day.value) : setControls(chosen)));
  replay.addEventListener("submit", (event) => event.preventDefault());
  latest.addEventListener("click", () => choose(day.max));
  play.addEventListener("click", async () => {
    play.ariaPressed = !playing();
    let replace = false;
    if (playing() && chosen === day.max) {
      await choose(dayAt(Math.max(0, slider.max - 45)));
      replace = true;
    }
    for (; playing() && chosen < day.max; replace = true) {
      await new Promise((resolve) => setTimeout(resolve, PLAY_STEP_MS));
      if (playing()) await choose(dayAt(slider.valueAsNumber + 1), { replace });
    }
    play.ariaPressed = false;
  });
  onReturn(() => {
    play.ariaPressed = false;
    delete day.dataset.typing;
    setControls(currentView().get("day") || day.max);
    show();
  });
  document.addEventListener("live:changed", () => {
    const wasLatest = chosen === day.max;
    day.max = document.getElementById("attention").dataset.latest;
    slider.max = numberOf(day.max);
    setControls(wasLatest ? day.max : chosen);
    loadChart(heatmap, heatmap.dataset.url, { quietly: true });
  });
  slider.ariaValueText = chosen;
}

function zoomMap(step) {
  const view = map.querySelector(".map-window");
  const zoom = ZOOMS[ZOOMS.indexOf(Number(map.dataset.zoom)) + step];
  if (!zoom) return;
  const x = (view.scrollLeft + view.clientWidth / 2) / view.scrollWidth;
  const y = (view.scrollTop + view.clientHeight / 2) / view.scrollHeight;
  map.dataset.zoom = zoom;
  map.style.setProperty("--zoom", zoom);
  for (const label of map.querySelectorAll("[data-at]")) label.hidden = Number(label.dataset.at) !== zoom;
  view.scrollTo(x * view.scrollWidth - view.clientWidth / 2, y * view.scrollHeight - view.clientHeight / 2);
}

map?.addEventListener("click", ({ target }) => zoomMap(Number(target.closest("[data-step]")?.dataset.step)));
if (replay) offerReplay();
if (heatmap) offerCells(heatmap, document.getElementById("history-cell"));
