// Fills each <div data-fragment="URL"> with the HTML at that address, so that slow parts do not hold up a page.
import { discardCharts, drawCharts } from "./charts.js";
import { send } from "./requests.js";

const requests = new WeakMap();
const placeholders = new WeakMap();

export function loadFragments(root = document) {
  root.querySelectorAll("[data-fragment]").forEach((place) => loadFragment(place));
}

// Puts back what the page had there before any fragment was loaded.
export function resetFragment(place) {
  requests.get(place)?.abort();
  discardCharts(place);
  place.replaceChildren(...placeholders.get(place));
  place.ariaBusy = "false";
}

export async function loadFragment(place, url = place.dataset.fragment) {
  if (!placeholders.has(place)) placeholders.set(place, [...place.childNodes]);
  requests.get(place)?.abort();
  const request = new AbortController();
  requests.set(place, request);
  place.ariaBusy = "true";
  try {
    const html = await (await send(url, { signal: request.signal })).text();
    discardCharts(place);
    place.innerHTML = html;
    drawCharts(place);
    loadFragments(place);
    if (location.hash) [...place.querySelectorAll("[id]")].find(({ id }) => `#${id}` === location.hash)?.scrollIntoView();
  } catch (error) {
    if (request.signal.aborted) return;
    const problem = { className: "notice warning", role: "alert", textContent: error.message };
    place.replaceChildren(Object.assign(document.createElement("p"), problem));
  }
  place.ariaBusy = "false";
}
