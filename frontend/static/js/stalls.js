// A page that is left open must also say when the monitor itself stalls.
import { send } from "./requests.js";

const EVERY_SECONDS = 30;

export function watchStalls() {
  const banner = document.getElementById("stalls");
  if (!banner) return;
  let shown = null;
  setInterval(async () => {
    if (document.hidden) return;
    const html = await send(banner.dataset.url).then((response) => response.text(), () => shown);
    if (html === shown) return;
    banner.innerHTML = shown = html;
    banner.hidden = !banner.children.length;
  }, EVERY_SECONDS * 1000);
}
