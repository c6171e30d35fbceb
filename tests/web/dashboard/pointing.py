"""Reading charts with the mouse, as a user does."""

import re
from datetime import datetime

from playwright.sync_api import expect

from tests.browsing import wait_for_charts

_HOVERED_TIME = re.compile(r"\d{1,2} \w{3} \d{4}, \d\d:\d\d")
_PLACE_OF_PEAK = """(plot, wanted) => {
  const middle = (axis, edges, at) => (axis.c2p(edges[at]) + axis.c2p(edges[at + 1])) / 2;
  const traces = plot._fullData.filter((each) => each.visible && `${each.name} ${each.hovertemplate}`.includes(wanted));
  const marks = traces.flatMap((trace) => {
    const [across, up] = [trace.xaxis, trace.yaxis].map((id) => plot._fullLayout[id.replace(/^./, "$&axis")]);
    const points = plot.calcdata[trace.index];
    const cell = (x, y) => [middle(across, points[0].x, x), middle(up, points[0].y, y)];
    const own = trace.type === "heatmap"
      ? points[0].z.flatMap((row, y) => Array.from(row, (value, x) => [value, ...cell(x, y)]))
      : points.map((point) => [point.y, across.c2p(point.x), up.c2p(point.y)]);
    return own.map(([value, x, y]) => [value, across._offset + x, up._offset + y]);
  });
  const [, x, y] = marks.filter(([value]) => Number.isFinite(value)).reduce((a, b) => (b[0] > a[0] ? b : a));
  scrollBy(0, plot.getBoundingClientRect().top + y - innerHeight / 2);
  const { left, top } = plot.getBoundingClientRect();
  return [left + x, top + y];
}"""


def hover_over_peak(page, chart, trace=""):
    """The label at the highest point of a chart's traces that have the words `trace` in their name or label."""
    wait_for_charts(page)
    plot = page.get_by_role("figure", name=chart).locator(".plot")
    page.mouse.move(0, 0)
    page.mouse.move(*plot.evaluate(_PLACE_OF_PEAK, trace))
    label = plot.locator(".hoverlayer")
    expect(label).to_contain_text(_HOVERED_TIME, timeout=10_000)
    return " ".join(label.locator("tspan.line, text:not(:has(tspan.line))").all_text_contents())


def time_in(label):
    return datetime.strptime(_HOVERED_TIME.search(label)[0], "%d %b %Y, %H:%M")


def tick_labels(chart):
    return chart.locator(".xtick text").evaluate_all(
        "(all) => all.map((each) => each.firstChild.textContent)"
    )


def drag_between_ticks(page, chart, first, last):
    wait_for_charts(page)
    labels, ticks = tick_labels(chart), chart.locator(".xtick text")
    boxes = [ticks.nth(labels.index(label)).bounding_box() for label in (first, last)]
    left, right = (box["x"] + box["width"] / 2 for box in boxes)
    _drag(page, chart, left, right)


def drag_across(page, first, last, chart="#timeline"):
    """Between two shares of a chart's width."""
    wait_for_charts(page)
    area = page.locator(chart).locator(".nsewdrag").first.bounding_box()
    _drag(page, page.locator(chart), area["x"] + first * area["width"], area["x"] + last * area["width"])


def _drag(page, chart, left, right):
    y = chart.locator(".nsewdrag").first.bounding_box()["y"] + 10
    page.mouse.move(left, y)
    page.mouse.down()
    page.mouse.move(right, y, steps=3)
    page.mouse.up()
