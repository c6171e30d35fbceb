// Keeps a page up to date. An element with an id and data-live="SECONDS" is replaced by its newer self.
// With data-pulse="URL" on one of them, the page is only fetched when that address answers something new.
import { discardCharts, drawCharts } from "./charts.js";
import { loadFragments } from "./fragments.js";
import { parseHtml, send } from "./requests.js";
import { isEdited } from "./typed.js";

const regions = () => [...document.querySelectorAll("[data-live][id]")];
const contentOf = (region) => region.outerHTML.replace(/name="form_key" value="[^"]*/g, ""); // new at each rendering
const served = new Map(regions().map((region) => [region.id, contentOf(region)]));
let pulse = document.querySelector("[data-pulse]")?.dataset.beat;
let turn = 0;

// Returns false if a region was left as it is because someone is working in it.
export async function refresh(url = location.href, { force = false } = {}) {
  const mine = ++turn;
  const fresh = parseHtml(await (await send(url, { headers: { Accept: "text/html" } })).text());
  if (mine !== turn) return false;
  let complete = true;
  for (const region of regions()) {
    const newer = fresh.getElementById(region.id);
    if (!newer || served.get(region.id) === contentOf(newer)) continue;
    if (!force && inUse(region)) {
      complete = false;
      continue;
    }
    served.set(region.id, contentOf(newer));
    discardCharts(region);
    region.replaceWith(newer);
    drawCharts(newer);
    loadFragments(newer);
    if (newer.dataset.goTo) location.assign(newer.dataset.goTo);
  }
  return complete;
}

function inUse(region) {
  const typed = [...region.querySelectorAll("input, select, textarea")].some(isEdited);
  return typed || region.querySelector(':focus-visible, form[aria-busy="true"], .field-error') !== null;
}

async function poll() {
  const address = document.querySelector("[data-pulse]")?.dataset.pulse;
  const beat = address && (await (await send(address)).text());
  if (address && beat === pulse) return;
  if (await refresh()) pulse = beat;
  document.dispatchEvent(new Event("live:changed"));
}

export async function keepAlive() {
  const warning = document.getElementById("out-of-date");
  while (regions().length) {
    const seconds = Math.min(...regions().map((region) => Number(region.dataset.live) || 15));
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
    if (document.hidden) continue;
    // A page that has silently stopped refreshing would show old health as current.
    warning.hidden = await poll().then(() => true, () => false);
  }
}
