// Date and time fields. A field cannot show an offset, so a time in the second pass of a repeated hour is kept in
// its `data-time`, and is sent until the field is changed.
const SHOWN_CHARACTERS = "2024-10-27T02:30".length;
const EDITING_KEY = /^(\w|Arrow\w+|Page\w+|Backspace|Delete)$/;

export const readTime = (field) => field.dataset.time ?? field.value;

function writeTime(field, time) {
  field.value = field.defaultValue = time.slice(0, SHOWN_CHARACTERS);
  if (time === field.value) delete field.dataset.time;
  else field.dataset.time = time;
}

// Fills a form's fields by name. What someone is still typing, or has yet to correct, stays.
export function showTimes(form, times) {
  if (form.querySelector("[aria-invalid]")) return;
  for (const [name, time] of Object.entries(times)) if (!("typing" in form[name].dataset)) writeTime(form[name], time);
}

function sendOffsets({ target, formData }) {
  for (const name of new Set([...target.querySelectorAll("[data-time]")].map((field) => field.name))) {
    const fields = [...target.elements].filter((field) => field.name === name && !field.disabled);
    formData.delete(name);
    for (const field of fields) formData.append(name, readTime(field));
  }
}

// Calls back once a date is finished: picked, or typed and then left or confirmed with Enter. A browser reports a
// change at every key, and the year 2 is on the way to 2024. Meanwhile the field has the attribute `data-typing`.
export function whenEntered(field, callback) {
  let changed = false;
  const finish = () => {
    delete field.dataset.typing;
    if (changed) callback();
    changed = false;
  };
  field.addEventListener("change", () => {
    changed = true;
    if (!("typing" in field.dataset)) finish();
  });
  field.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && changed) event.preventDefault();
    if (event.key === "Enter") finish();
    else if (EDITING_KEY.test(event.key) && !event.altKey) field.dataset.typing = "";
  });
  field.addEventListener("pointerdown", () => delete field.dataset.typing);
  field.addEventListener("blur", finish);
}

document.addEventListener("formdata", sendOffsets, true);
document.addEventListener("input", ({ target }) => delete target.dataset.time, true);
