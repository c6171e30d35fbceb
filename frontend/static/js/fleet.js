// Forms of the upload and settings pages.
const watched = (root) => [...root.querySelectorAll("[data-if-changed]")];
const shownValue = (field) =>
  field.options ? ([...field.options].find((option) => option.defaultSelected) ?? field.options[0]).value : field.defaultValue;
const isChanged = (field) => field.value !== shownValue(field);

// Only edits are sent, each with what it replaces. A long table stays a small request, and cannot undo a colleague's changes.
document.addEventListener(
  "formdata",
  ({ target, formData }) => {
    for (const field of watched(target)) {
      if (isChanged(field)) formData.set(`was:${field.name}`, shownValue(field));
      else formData.delete(field.name);
    }
  },
  true,
);

document.addEventListener("input", ({ target }) => {
  if (target.matches("[data-if-changed]")) target.classList.toggle("changed", isChanged(target));
  if (target.type === "file" && target.files.length) {
    document.querySelector("[data-chosen]").textContent = [...target.files].map((file) => file.name).join(", ");
  }
});
