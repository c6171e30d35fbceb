// The browser's half of app/web/charts/time_axes.py. Nothing here depends on the browser's own zone.
// A position is a place on a time axis. A moment is a true time. Both are in milliseconds.
const STEP_MS = 600_000;

const written = (position) => new Date(position).toISOString().slice(0, -1);
const asText = (value) => (Number.isFinite(value) ? written(value) : value);

// Plotly reads a number on a date axis in the browser's zone, but takes text as it stands.
export function withPositionsAsText(figure) {
  if (figure.layout?.xaxis?.type !== "date") return figure;
  const layout = { ...figure.layout };
  for (const name of Object.keys(layout).filter((key) => key.startsWith("xaxis"))) {
    const { range, rangebreaks = [] } = layout[name];
    layout[name] = { ...layout[name], rangebreaks: rangebreaks.map(({ bounds }) => ({ bounds: bounds.map(asText) })) };
    if (range) layout[name].range = range.map(asText);
  }
  layout.shapes = (layout.shapes ?? []).map((shape) => (shape.xref ? shape : { ...shape, x0: asText(shape.x0), x1: asText(shape.x1) }));
  const data = figure.data.map((trace) => (trace.x ? { ...trace, x: Array.from(unpacked(trace.x), asText) } : trace));
  return { ...figure, data, layout };
}

function unpacked(values) {
  if (!values.bdata) return values; // positions are packed as float64, or not at all
  return new Float64Array(Uint8Array.from(atob(values.bdata), (letter) => letter.charCodeAt(0)).buffer);
}

// Converts between a figure's time axis, moments, and times as an address holds them.
export function clockOf(figure) {
  const { clock, range, rangebreaks } = figure.layout.xaxis;
  const offsetAt = (moment) => clock.changes.findLast(({ at }) => at <= moment)?.after ?? clock.offset;

  function momentAt(position) {
    const change = clock.changes.findLast(({ at, before, after }) => at + Math.min(before, after) <= position);
    if (!change) return position - clock.offset;
    const { at, before, after } = change;
    if (position >= at + Math.max(before, after)) return position - after;
    return before < after ? at : at - (before - after) + 2 * (position - at - after);
  }

  // As `local_time` in app/web/formats.py: only the second pass of a repeated hour needs its offset.
  function textOf(moment) {
    const offset = offsetAt(moment);
    const text = written(moment + offset).slice(0, 16);
    const again = clock.changes.some(({ at, before, after }) => at <= moment && moment < at + before - after);
    return again ? `${text}${offset < 0 ? "-" : "+"}${written(Math.abs(offset)).slice(11, 16)}` : text;
  }

  // `share` runs from 0 at the left of the axis to 1 at its right. A missing hour takes no room.
  function momentAcross(share) {
    const [left, right] = range.map(positionOf);
    const gaps = rangebreaks.map(({ bounds }) => bounds.map(positionOf)).filter(([from, until]) => from >= left && until <= right);
    let position = left + share * gaps.reduce((length, [from, until]) => length - (until - from), right - left);
    for (const [from, until] of gaps) if (position >= from) position += until - from;
    return momentAt(position);
  }

  const momentOf = (plotted) => momentAt(positionOf(plotted));
  return { momentAcross, momentOf, textOf, span: range.map(momentOf) };
}

// Plotly writes "2024-03-01 12:34:56.7", less whatever is zero at its end.
function positionOf(plotted) {
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = plotted.split(/[-T :]/).map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) + second * 1000;
}

// To whole rows, and at least one.
export function roundedSpan(span) {
  const [start, end] = span.map((moment) => Math.round(moment / STEP_MS) * STEP_MS);
  return [start, Math.max(end, start + STEP_MS)];
}

export function scaledSpan([start, end], factor) {
  const [middle, reach] = [(start + end) / 2, ((end - start) * factor) / 2];
  return [middle - reach, middle + reach];
}

// Plotly covers the plot while a button is down, so the browser sends no `dblclick` from there.
export function onDoubleClick(chart, callback) {
  const waitForRelease = ({ button, detail }) => button === 0 && detail === 2 && addEventListener("mouseup", callback, { once: true });
  chart.addEventListener("mousedown", waitForRelease, true);
}
