// Draws the figures of app/web/charts in the page's theme. A colour may be a token, as in "var(--high)".
import { ownAddress, send } from "./requests.js";
import { withPositionsAsText } from "./time_axes.js";

const figures = new WeakMap();
const requests = new WeakMap();
const resizes = new ResizeObserver((entries) => entries.forEach(({ target }) => refit(target)));
const NARROW_PIXELS = 560;
const PRINT_PIXELS = 650;
let plotly;

function loadPlotly() {
  plotly ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: document.body.dataset.plotly });
    script.addEventListener("load", resolve);
    script.addEventListener("error", () => reject(new Error("The charts could not be loaded. Reload the page.")));
    document.head.append(script);
  });
  return plotly;
}

// Draws every chart under `root` that has not been drawn yet.
export function drawCharts(root = document) {
  const waiting = [...root.querySelectorAll(".chart")].filter((chart) => !requests.has(chart));
  return Promise.all(waiting.map((chart) => loadChart(chart)));
}

// Fetches a chart's figure, from a new address if one is given. A later call overtakes an earlier one.
// `quietly` is for new data that nobody asked for: a screen that is left open should not blink.
export async function loadChart(chart, url = chart.dataset.url, { quietly = false } = {}) {
  requests.get(chart)?.abort();
  const request = new AbortController();
  requests.set(chart, request);
  if (!quietly) chart.setAttribute("aria-busy", "true");
  if (url) chart.dataset.url = url;
  try {
    const arriving = url
      ? send(url, { signal: request.signal }).then((response) => response.json())
      : JSON.parse(chart.querySelector("script").textContent);
    const [figure] = await Promise.all([arriving, loadPlotly()]);
    if (request.signal.aborted) return;
    showMessage(chart, figure.message);
    figures.set(chart, withPositionsAsText(figure));
    if (!figure.message) await draw(chart);
  } catch (error) {
    if (request.signal.aborted) return;
    showMessage(chart, error.message);
  }
  chart.setAttribute("aria-busy", "false");
}

export function discardCharts(root) {
  for (const plot of root.querySelectorAll(".js-plotly-plot")) {
    resizes.unobserve(plot.parentElement);
    Plotly.purge(plot);
  }
}

function showMessage(chart, message) {
  chart.querySelector(".plot").hidden = Boolean(message);
  Object.assign(chart.querySelector(".chart-message"), { hidden: !message, textContent: message ?? "" });
}

async function draw(chart, width = chart.clientWidth) {
  const figure = figures.get(chart);
  const plot = chart.querySelector(".plot");
  const first = !plot.data;
  const colours = new Map();
  const height = figure.layout?.height ?? Number(chart.dataset.height);
  const narrow = width < NARROW_PIXELS;
  const layout = merge({ template: TEMPLATE, ...figure.layout, width, height }, narrow && figure.narrow);
  const data = figure.data.map((trace, number) => merge(trace, narrow && figure.narrowData?.[number]));
  const config = { ...CONFIG, ...figure.config };
  await Plotly.react(plot, themed(data, colours), themed(layout, colours), config);
  if (first) {
    resizes.observe(chart);
    plot.on("plotly_click", followLink);
  }
  chart.dispatchEvent(new CustomEvent("chart:drawn", { bubbles: true, detail: { plot, figure, first } }));
}

// A trace with `meta: {links: true}` holds an address of this site as each point's custom data.
function followLink({ points: [point] }) {
  if (point.data.meta?.links && /^\/\w/.test(point.customdata)) location.assign(ownAddress(point.customdata));
}

function refit(chart) {
  const plot = chart.querySelector(".plot");
  if (chart.clientWidth && !plot.hidden && plot.layout.width !== chart.clientWidth) draw(chart);
}

function redrawAll(width) {
  for (const plot of document.querySelectorAll(".chart .js-plotly-plot:not([hidden])")) draw(plot.parentElement, width);
}

const isRecord = (value) => value?.constructor === Object;

function merge(base, changes) {
  if (!changes) return base;
  const merged = Object.entries(changes).map(([key, value]) => [
    key,
    isRecord(value) && isRecord(base[key]) ? merge(base[key], value) : value,
  ]);
  return { ...base, ...Object.fromEntries(merged) };
}

// A copy with tokens replaced. Only colour attributes are looked at, so names and labels stay as they are.
function themed(value, colours, isColour = false) {
  if (typeof value === "string") return isColour && value.startsWith("var(") ? resolve(value, colours) : value;
  if (Array.isArray(value)) return value.map((item) => themed(item, colours, isColour));
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, themed(item, colours, /color/.test(key))]));
}

// "var(--high)", or "var(--high)/20" for 20 % opacity.
function resolve(colour, colours) {
  if (!colours.has(colour)) {
    const [token, opacity = 100] = colour.split("/");
    const probe = document.body.appendChild(document.createElement("span"));
    probe.style.color = token;
    const [red, green, blue] = getComputedStyle(probe).color.match(/[\d.]+/g);
    probe.remove();
    colours.set(colour, `rgba(${red}, ${green}, ${blue}, ${opacity / 100})`);
  }
  return colours.get(colour);
}

const AXIS = {
  automargin: true,
  gridcolor: "var(--line)",
  linecolor: "var(--line-strong)",
  zerolinecolor: "var(--line-strong)",
  title: { standoff: 8, font: { size: 11 } },
};

const TEMPLATE = {
  layout: {
    font: { family: "Inter, system-ui, sans-serif", size: 11, color: "var(--ink-soft)" },
    paper_bgcolor: "var(--surface)/0",
    plot_bgcolor: "var(--surface)/0",
    colorway: [1, 2, 3, 4, 5, 6, 7, 8].map((number) => `var(--series-${number})`),
    margin: { l: 8, r: 8, t: 8, b: 8 },
    xaxis: AXIS,
    yaxis: { ...AXIS, ticklabelstandoff: 4 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { bgcolor: "var(--surface)", bordercolor: "var(--line-strong)", font: { color: "var(--ink)" }, align: "left" },
    modebar: { bgcolor: "var(--surface)/0", color: "var(--ink-faint)", activecolor: "var(--ink)" },
  },
};

const CONFIG = { displayModeBar: false, displaylogo: false, showSendToCloud: false, showTips: false };

document.addEventListener("themechange", () => redrawAll());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => redrawAll());

// Paper is white and narrower than the screen.
let screenTheme;
addEventListener("beforeprint", () => {
  screenTheme = document.documentElement.dataset.theme;
  document.documentElement.dataset.theme = "light";
  resizes.disconnect();
  redrawAll(PRINT_PIXELS);
});
addEventListener("afterprint", () => {
  if (screenTheme) document.documentElement.dataset.theme = screenTheme;
  else delete document.documentElement.dataset.theme;
  document.querySelectorAll(".chart:has(.js-plotly-plot)").forEach((chart) => resizes.observe(chart));
  redrawAll();
});
