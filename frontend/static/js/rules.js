// The rules page: shows when a rule would have fired while it is being written, and helps to fill its forms.
import { loadFragment } from "./fragments.js";

const PAUSE_MS = 400;
const form = document.querySelector("form[data-preview]");
let timer;

function preview() {
  const query = new URLSearchParams(["when", "minutes", "turbine"].map((name) => [name, form.elements[name].value]));
  loadFragment(document.getElementById("preview"), `${form.dataset.preview}?${query}`);
}

form?.addEventListener("input", ({ target }) => {
  if (!["when", "minutes", "turbine"].includes(target.name)) return;
  clearTimeout(timer);
  timer = setTimeout(preview, PAUSE_MS);
});
if (form?.elements.when.value) preview();

document.addEventListener("change", ({ target }) => {
  if (target.dataset.insertInto && target.value) {
    const field = target.form.elements[target.dataset.insertInto];
    field.setRangeText(`${target.value} `, field.selectionStart, field.selectionEnd, "end");
    target.value = "";
    field.focus();
    field.dispatchEvent(new Event("input", { bubbles: true }));
  } else if (target.name === "sensor") {
    const { alarm = "", trip = "" } = target.selectedOptions[0].dataset;
    target.form.elements.alarm_limit.value = alarm;
    target.form.elements.trip_limit.value = trip;
  }
});
