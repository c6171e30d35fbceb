// For pages whose script changes the view in place: the address holds the view, and each view is a step of history.
import { clearErrors, showError } from "./forms.js";
import { send } from "./requests.js";

let shown = new URL(performance.getEntriesByType("navigation")[0]?.name ?? location.href).search;
let asking;

export const currentView = () => new URLSearchParams(location.search);

// The present view with some of its parameters changed. An empty one is left out.
export function changedView(changes) {
  const view = currentView();
  for (const [name, value] of Object.entries(changes)) value ? view.set(name, value) : view.delete(name);
  return view;
}

export function remember(view, { state = null, replace = false, path = location.pathname } = {}) {
  const isSame = `${view}` === `${currentView()}`;
  history[replace || isSame ? "replaceState" : "pushState"](state, "", view.size ? `${path}?${view}` : path);
  shown = location.search;
}

// Calls back when Back or Forward leads to another view. A link within the page does not.
export function onReturn(callback) {
  const follow = () => {
    if (shown === location.search) return;
    shown = location.search;
    callback();
  };
  addEventListener("popstate", follow);
  follow(); // Back may have been pressed while the page was loading
}

// Asks the server about a view that was typed into `form`. A refusal is shown there, and never reaches the address.
export async function isAccepted(form, view) {
  asking?.abort();
  const { signal } = (asking = new AbortController());
  clearErrors(form);
  try {
    await send(`${location.pathname}?${view}`, { headers: { "X-Requested-With": "form" }, signal });
  } catch ({ message, errors }) {
    if (!signal.aborted) for (const { field, detail } of errors ?? [{ detail: message }]) showError(form, field, detail);
    return false;
  }
  return !signal.aborted;
}
