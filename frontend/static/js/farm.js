// A farm's overview: replaying days, zooming the map, and opening a turbine from the heatmap.
import { loadChart } from "./charts.js";
import { refresh } from "./live.js";
import { ownAddress } from "./requests.js";

const DAY_MS = 86_400_000;
const PLAY_STEP_MS = 350;
const ZOOMS = [1, 2, 4, 10];

const replay = document.getElementById("replay");
const history = document.getElementById("history");
const map = document.querySelector(".map");
const isoDay = (time) => new Date(time).toISOString().slice(0, 10);

function offerReplay() {
  const { day, play, latest } = replay.elements;
  const slider = replay.querySelector('[type="range"]');
  const numberOf = (text) => (Date.parse(text) - Date.parse(day.min)) / DAY_MS;
  const dayAt = (number) => isoDay(Date.parse(day.min) + number * DAY_MS);
  const playing = () => play.ariaPressed === "true";
  let showing;

  function setControls(chosen) {
    day.value = slider.ariaValueText = chosen;
    slider.value = numberOf(chosen);
    latest.disabled = chosen >= day.max;
  }

  // While one day loads, further moves only change the controls; the last of them is shown next.
  function show(chosen) {
    setControls(chosen);
    showing ??= catchUp().finally(() => (showing = null));
    return showing;
  }

  async function catchUp() {
    for (let shown; shown !== day.value && day.value; ) {
      shown = day.value;
      const url = new URL(replay.action + location.search);
      if (shown < day.max) url.searchParams.set("day", shown);
      else url.searchParams.delete("day");
      window.history.replaceState(null, "", url);
      await refresh(url, { force: true }).catch(() => location.reload());
      loadChart(history, history.dataset.url.split("?")[0] + url.search);
    }
  }

  slider.addEventListener("input", () => show(dayAt(slider.valueAsNumber)));
  day.addEventListener("change", () => day.value && day.checkValidity() && show(day.value));
  latest.addEventListener("click", () => show(day.max));
  play.addEventListener("click", async () => {
    play.ariaPressed = !playing();
    if (playing() && day.value >= day.max) await show(dayAt(Math.max(0, slider.max - 45)));
    while (playing() && day.value < day.max) {
      await new Promise((resolve) => setTimeout(resolve, PLAY_STEP_MS));
      if (playing()) await show(dayAt(slider.valueAsNumber + 1));
    }
    play.ariaPressed = false;
  });
  document.addEventListener("live:changed", () => {
    const chosen = latest.disabled ? null : day.value;
    day.max = document.getElementById("attention").dataset.latest;
    slider.max = numberOf(day.max);
    setControls(chosen || day.max);
    loadChart(history, history.dataset.url, { quietly: true });
  });
  slider.ariaValueText = day.value;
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

let turbines;
history?.addEventListener("chart:drawn", ({ detail: { plot, figure, first } }) => {
  turbines = figure.turbines;
  if (!first) return;
  plot.on("plotly_click", ({ points: [{ pointIndex, x }] }) => {
    location.assign(ownAddress(`/turbines/${turbines[pointIndex[0]]}?around=${x.slice(0, 10)}`));
  });
});

map?.addEventListener("click", ({ target }) => zoomMap(Number(target.closest("[data-step]")?.dataset.step)));
if (replay) offerReplay();
