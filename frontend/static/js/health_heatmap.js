// The health heatmap: a click or Enter opens a turbine around a day, and the arrow keys move from cell to cell.
import { ownAddress } from "./requests.js";

const MOVES = {
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  PageUp: [0, -7],
  PageDown: [0, 7],
  Home: [0, -Infinity],
  End: [0, Infinity],
};
const DAY_FORMAT = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });
const within = (place, count) => Math.min(Math.max(place, 0), count - 1);

export function offerCells(chart, status) {
  const outline = Object.assign(document.createElement("div"), { className: "cell-outline" });
  let figure, [row, column] = [0, Infinity];

  const open = ([turbine, day]) => location.assign(ownAddress(`/turbines/${figure.turbines[turbine]}?around=${figure.days[day]}`));

  function move([down, right]) {
    const { names, days, data } = figure;
    [row, column] = [within(row + down, names.length), within(within(column, days.length) + right, days.length)];
    const [area, frame] = [chart.querySelector(".nsewdrag"), chart].map((each) => each.getBoundingClientRect());
    const [width, height] = [area.width / days.length, area.height / names.length];
    const box = { left: area.left - frame.left + column * width, top: area.top - frame.top + row * height, width, height };
    for (const [side, pixels] of Object.entries(box)) outline.style[side] = `${pixels}px`;
    chart.append(outline);
    status.textContent = `${names[row]}, ${DAY_FORMAT.format(Date.parse(days[column]))}: ${data[0].text[row][column]}`;
  }

  const hasKeyboard = () => figure && chart.matches(":focus-visible");
  chart.addEventListener("chart:drawn", ({ detail }) => {
    figure = detail.figure;
    if (hasKeyboard()) move([0, 0]);
    if (detail.first) detail.plot.on("plotly_click", ({ points: [{ pointIndex }] }) => open(pointIndex));
  });
  chart.addEventListener("focus", () => hasKeyboard() && move([0, 0]));
  chart.addEventListener("blur", () => (status.textContent = ""));
  chart.addEventListener("keydown", (event) => {
    if (!figure || event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === "Enter" && status.textContent) open([row, column]);
    if (!MOVES[event.key]) return;
    event.preventDefault();
    move(MOVES[event.key]);
    outline.scrollIntoView({ block: "nearest" });
  });
  chart.tabIndex = 0;
  chart.setAttribute("role", "application"); // so that a screen reader passes the arrow keys on
}
