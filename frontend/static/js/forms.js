// How every form behaves. It is sent in the background, and the page is only left once the server has accepted it.
// So a refusal loses nothing that was typed, and is shown beside the field that it names.
import { parseHtml, send } from "./requests.js";
import { keepTyped, restoreTyped, reveal } from "./typed.js";

const HEADERS = { "X-Requested-With": "form", Accept: "text/html" };
let errorCount = 0;

const isControl = (field) => field.matches("input:not([type=hidden]), select, textarea");
const isBusy = (form) => form.getAttribute("aria-busy") === "true";

export function clearErrors(form) {
  for (const message of document.querySelectorAll(".field-error")) if (message.ownForm === form) message.remove();
  for (const field of form.elements) {
    if (!field.hasAttribute("aria-invalid")) continue;
    field.removeAttribute("aria-invalid");
    field.removeAttribute("aria-describedby");
  }
}

// `name` may end in a number, as in "end.1" for the second field of that name.
// An error that names none of the fields goes to the only one, or else beside the button.
export function showError(form, name, text, button) {
  const controls = [...form.elements].filter(isControl);
  const named = (wanted) => controls.filter((field) => field.name === wanted);
  const [, listed, place] = /^(.*)\.(\d+)$/.exec(name ?? "") ?? [];
  const field = named(name)[0] ?? named(listed)[place] ?? named(name?.split(".")[0])[0] ?? (controls.length === 1 && !name ? controls[0] : null);
  return showBeside(form, field, text, button);
}

function showBeside(form, field, text, button) {
  const message = Object.assign(document.createElement("p"), { className: "field-error", textContent: text, ownForm: form });
  message.id = `error-${++errorCount}`;
  message.setAttribute("role", "alert");
  document.getElementById("last-done")?.remove(); // "Saved." would seem to answer this form
  const isFirst = ![...document.querySelectorAll(".field-error")].some((other) => other.ownForm === form);
  const group = field?.matches("[type=checkbox], [type=radio]") && field.closest("fieldset:has(> legend)");
  const shownButton = button?.offsetParent ? button : [...form.querySelectorAll("button")].findLast((each) => each.offsetParent);
  const anchor = field ? (field.closest("label") ?? field) : shownButton;
  if (group) group.append(message);
  else if (anchor) anchor.after(message);
  else form.append(message);
  field?.setAttribute("aria-invalid", "true");
  field?.setAttribute("aria-describedby", message.id);
  reveal(message);
  if (isFirst) {
    field?.focus({ preventScroll: true });
    message.scrollIntoView({ block: "nearest" });
  }
  return message;
}

function showRefusal(form, button, { message, status, errors }) {
  const isStale = errors ? errors[0].field === "seen" : [401, 403].includes(status);
  if (!isStale) {
    for (const { field, detail } of errors ?? [{ detail: message }]) showError(form, field, detail, button);
    return;
  }
  const offer = { type: "button", className: "button small", textContent: "Reload, and keep what I typed" };
  const reload = Object.assign(document.createElement("button"), offer);
  reload.addEventListener("click", () => {
    keepTyped({ renewed: errors && form });
    location.reload();
  });
  showBeside(form, null, message, button).append(reload);
}

function setBusy(form, busy) {
  if (busy) form.setAttribute("aria-busy", "true");
  else form.removeAttribute("aria-busy");
  for (const note of form.querySelectorAll("[data-while-busy]")) note.hidden = !busy;
}

function open(address) {
  const url = new URL(address, location.href);
  const isSamePage = url.pathname + url.search === location.pathname + location.search;
  location.assign(url);
  if (isSamePage && url.hash) location.reload(); // or the browser would only scroll
}

async function post(form, url, fields) {
  const body = form.getAttribute("enctype") === "multipart/form-data" ? fields : new URLSearchParams(fields);
  const response = await send(url, { method: "POST", body, headers: HEADERS });
  keepTyped({ sent: form });
  if (response.headers.has("Location")) return open(response.headers.get("Location"));
  // A page that shows a secret once has no address of its own, so a reload cannot make a second secret.
  document.querySelector("main").replaceWith(parseHtml(await response.text()).querySelector("main"));
  restoreTyped();
  document.querySelector("main").focus();
  scrollTo(0, 0);
}

async function get(form, url, fields) {
  url.search = new URLSearchParams(fields);
  await send(url, { headers: HEADERS });
  form.setAttribute("autocomplete", "off"); // or Back would show these values above the view that they replaced
  open(url);
}

async function submit(event) {
  const { target: form, submitter: button } = event;
  if (event.defaultPrevented) return; // the page's own script has taken it
  event.preventDefault();
  const question = button?.dataset.confirm ?? form.dataset.confirm;
  if (isBusy(form) || (question && !confirm(question))) return;
  const url = new URL(button?.getAttribute("formaction") ?? form.getAttribute("action") ?? "", location.href);
  const fields = new FormData(form, button);
  clearErrors(form);
  setBusy(form, true);
  try {
    await (form.getAttribute("method") === "post" ? post : get)(form, url, fields);
  } catch (refusal) {
    setBusy(form, false);
    showRefusal(form, button, refusal);
  }
}

function beforeSubmit(event) {
  const button = event.target.closest?.("button");
  if (!button?.form || button.type !== "submit") return;
  // By the second click of a double click, the next page may have another button in this place.
  if (event.detail > 1) return event.preventDefault();
  clearErrors(button.form);
  // A half-typed field that has been hidden since would block the form, with nowhere to say why.
  for (const field of button.form.elements) {
    if (field.validity?.badInput && getComputedStyle(field.closest("label")?.parentElement ?? field).display === "none") field.value = "";
  }
}

// What the browser itself refuses is shown in the same way as what the server does.
function showInvalid(event) {
  const { target: field } = event;
  if (!field.form) return;
  event.preventDefault();
  const isShown = [...field.form.elements].some((other) => other.hasAttribute("aria-invalid") && (other === field || (field.type === "radio" && other.name === field.name)));
  if (!isShown) showBeside(field.form, field, field.validationMessage);
}

document.addEventListener("submit", submit);
document.addEventListener("click", beforeSubmit, true);
document.addEventListener("invalid", showInvalid, true);
addEventListener("pageshow", ({ persisted }) => {
  if (persisted && document.querySelector('form[aria-busy="true"]')) location.reload(); // it shows the time before the form was sent
});
restoreTyped();
