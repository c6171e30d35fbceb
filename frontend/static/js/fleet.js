// Forms of the upload and settings pages.
const watched = (root) => [...root.querySelectorAll("[data-if-changed]")];
const isChanged = (field) =>
  field.options ? !field.selectedOptions[0].defaultSelected : field.value !== field.defaultValue;

// Only edits are sent, so a long table stays a small request and does not undo a colleague's changes.
document.addEventListener(
  "formdata",
  ({ target, formData }) => watched(target).forEach((field) => isChanged(field) || formData.delete(field.name)),
  true,
);

document.addEventListener("input", ({ target }) => {
  if (target.matches("[data-if-changed]")) target.classList.toggle("changed", isChanged(target));
  if (target.type === "file" && target.files.length) {
    document.querySelector("[data-chosen]").textContent = [...target.files].map((file) => file.name).join(", ");
  }
});
