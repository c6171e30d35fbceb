// Carries what was typed into a page's forms, and not yet sent, over a reload of that page.
const STORE = "rotorwatch-typed";
const VARYING = ["csrf_token", "form_key", "seen", "back"];
const NEVER_KEPT = ["password", "file", "hidden", "submit", "button", "fieldset"];

const isBox = (field) => ["checkbox", "radio"].includes(field.type);
const chosen = (select, property) => [...select.options].filter((option) => option[property]).map((option) => option.value);
const valueOf = (field) => (field.options ? chosen(field, "selected") : isBox(field) ? field.checked : field.value);
const postForms = () => [...document.querySelectorAll('form[method="post"]')];
const seenField = (form) => form.querySelector('[name="seen"]');

function servedValueOf(field) {
  if (!field.options) return isBox(field) ? field.defaultChecked : field.defaultValue;
  const served = chosen(field, "defaultSelected");
  return served.length || field.multiple ? served : [...field.options].slice(0, 1).map((option) => option.value);
}

export function isEdited(field) {
  return JSON.stringify(valueOf(field)) !== JSON.stringify(servedValueOf(field));
}

function setValue(field, value) {
  if (field.options) for (const option of field.options) option.selected = value.includes(option.value);
  else field[isBox(field) ? "checked" : "value"] = value;
  reveal(field);
  field.dispatchEvent(new Event("input", { bubbles: true }));
}

export function reveal(element) {
  for (let fold = element.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
}

// The forms of a table's rows share an address, and differ in their hidden fields.
function nameOfForm(form) {
  const hidden = [...form.querySelectorAll('[type="hidden"]')].filter(({ name }) => !VARYING.includes(name));
  return JSON.stringify([form.getAttribute("action"), ...hidden.map(({ value }) => value)]);
}

function fieldsByName(form) {
  const counts = new Map();
  const fields = [...form.elements].filter((field) => field.name && !NEVER_KEPT.includes(field.type));
  return new Map(
    fields.map((field) => {
      counts.set(field.name, (counts.get(field.name) ?? 0) + 1);
      return [`${field.name} ${isBox(field) ? field.value : counts.get(field.name)}`, field];
    }),
  );
}

// `sent` is a form that has been saved. `renewed` is one whose user has been told what changed meanwhile:
// every other form still has to be held against what its user saw.
export function keepTyped({ sent, renewed }) {
  const forms = {};
  for (const form of postForms().filter((each) => each !== sent)) {
    const edited = [...fieldsByName(form)].filter(([, field]) => isEdited(field));
    const values = edited.map(([name, field]) => [name, valueOf(field), form === renewed ? null : servedValueOf(field)]);
    if (values.length) forms[nameOfForm(form)] = { values, seen: form === renewed ? null : seenField(form)?.value };
  }
  if (Object.keys(forms).length) sessionStorage.setItem(STORE, JSON.stringify({ path: location.pathname, forms }));
}

function restore(form, { values, seen }) {
  const fields = fieldsByName(form);
  if (seen && seenField(form)) seenField(form).value = seen;
  for (const [name, value, served] of values) {
    const field = fields.get(name);
    // Without a fingerprint, nothing would stop the old input from replacing a colleague's newer value.
    if (field && (seen || served === null || String(served) === String(servedValueOf(field)))) setValue(field, value);
  }
}

export function restoreTyped() {
  if (location.pathname === document.body.dataset.signIn) return; // the page comes back after signing in
  const kept = JSON.parse(sessionStorage.getItem(STORE));
  sessionStorage.removeItem(STORE);
  if (kept?.path !== location.pathname) return;
  const waiting = new Map(Object.entries(kept.forms));
  const slowParts = new MutationObserver(restoreWaiting);
  function restoreWaiting() {
    for (const form of postForms()) {
      const name = nameOfForm(form);
      if (waiting.has(name)) restore(form, waiting.get(name));
      waiting.delete(name);
    }
    if (!waiting.size || !document.querySelector('[data-fragment][aria-busy="true"]')) slowParts.disconnect();
  }
  slowParts.observe(document.body, { childList: true, subtree: true });
  restoreWaiting();
}
