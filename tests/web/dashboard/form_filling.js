// What test_every_form.py does to a form in the browser, knowing nothing of it but its fields' types.
window.filling = (() => {
  const BAD = { number: "1e300", date: "0001-01-01", "datetime-local": "0001-01-01T00:00" };
  const BAD_TEXT = `${"x".repeat(10_000)} \u0007`;
  const isTyped = (field) => field.matches("textarea, input:not([type=hidden], [type=checkbox], [type=radio], [type=file], [type=range])");
  const controls = (form) => [...form.elements].filter((field) => field.name && !field.disabled && !field.readOnly && field.matches("input, select, textarea"));
  const stateOf = (field) => (field.options ? [...field.selectedOptions].map(({ value }) => value) : [field.value, field.checked]);
  const PATIENCE_MS = 60_000;
  let form, destination;
  let fetching = 0;

  sessionStorage.clear(); // of what was typed for the form before
  const realFetch = fetch;
  window.fetch = async (...request) => {
    fetching++;
    try {
      const response = await realFetch(...request);
      await response.clone().arrayBuffer();
      return response;
    } finally {
      setTimeout(() => fetching--, 5); // the page acts on the answer first
    }
  };

  async function until(isDone) {
    for (const began = Date.now(); !isDone(); await new Promise((resolve) => setTimeout(resolve, 5))) {
      if (Date.now() - began > PATIENCE_MS) throw new Error(`${location} never came to ${isDone}`);
    }
  }

  // The page that a form leads to is fetched and not shown, so that the form can be sent again without a reload.
  function stay(event) {
    if (event.destination.sameDocument) return;
    event.preventDefault();
    destination = event.destination.url;
  }

  async function take(selector, given, fileText) {
    await until(() => (form = document.querySelector(selector)) && !fetching);
    fill(given, fileText);
    return targets();
  }

  function set(field, value) {
    if (field.options && ![...field.options].some((option) => option.value === value)) field.add(new Option(value, value));
    field.value = value;
  }

  // Gives the form what it needs to be accepted, and something to lose. `given` holds values by a field's name.
  function fill(given, fileText) {
    for (let fold = form.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
    const fields = controls(form);
    for (const field of fields) {
      const isOwnName = /type “(.*)”/.exec(field.labels?.[0]?.textContent ?? "");
      if (isOwnName) field.value = isOwnName[1];
      else if (field.type === "hidden") continue;
      else if (field.type === "file") field.files = filesOf(fileText);
      else if (field.multiple) [...field.options].filter(({ value }) => value.includes(given[field.name] ?? "")).slice(0, 2).forEach((option) => (option.selected = true));
      else if (given[field.name] === true) field.checked = true;
      else if (field.name in given && field.type !== "checkbox" && !field.value) set(field, given[field.name]);
      else if (field.options && field.required && !field.value) field.selectedIndex = 1;
      else if (field.type === "radio") field.checked ||= !fields.some((other) => other.name === field.name && other.checked);
      else if (field.type === "password") field.value ||= given.password;
      else if (isTyped(field) && !field.value && field.required) field.value = field.type === "number" ? "1" : "typed";
    }
    const outside = fields.find((field) => field.type === "checkbox" && !form.contains(field));
    if (outside) outside.checked = true;
  }

  function filesOf(text) {
    const chosen = new DataTransfer();
    chosen.items.add(new File([text], "more.csv"));
    return chosen.files;
  }

  // The places of the fields to spoil in turn: one of each kind in a table. -1 is the session's token.
  function targets() {
    const fields = controls(form);
    const kinds = new Map();
    fields.forEach((field, place) => {
      const kind = field.name.split(":")[0];
      if ((isTyped(field) || field.options) && !kinds.has(kind)) kinds.set(kind, place);
    });
    return [...kinds.values(), ...(document.querySelector('meta[name="csrf-token"]').content && form.getAttribute("method") === "post" ? [-1] : [])];
  }

  let mend;

  function spoil(place) {
    const field = controls(form)[place];
    if (!field) {
      const token = document.querySelector('meta[name="csrf-token"]');
      const good = token.content;
      token.content = "expired";
      mend = () => (token.content = good);
      return "the session";
    }
    const good = stateOf(field);
    set(field, field.options ? "no such choice" : (BAD[field.type] ?? BAD_TEXT));
    mend = () => (field.options ? [...field.options].forEach((option) => (option.selected = good.includes(option.value))) : (field.value = good[0]));
    return field.name;
  }

  async function submitSpoiled(place) {
    const spoiled = spoil(place);
    const typed = values();
    const result = await submit(1);
    mend();
    return { spoiled, typed, ...result };
  }

  // The browser's own checks are off, so that the server is asked.
  async function submit(times) {
    form.noValidate = true;
    destination = null;
    navigation.addEventListener("navigate", stay);
    const buttons = [...form.elements].filter((each) => each.type === "submit" && !each.hidden);
    const button = buttons.find((each) => each.classList.contains("primary")) ?? buttons[0];
    for (let click = 0; click < times; click++) button ? button.click() : form.requestSubmit();
    await until(() => !fetching && (destination || !form.isConnected || !form.ariaBusy));
    navigation.removeEventListener("navigate", stay);
    form.ariaBusy = null;
    return outcome();
  }

  const values = () => controls(form).map(stateOf);

  async function outcome() {
    if (destination || !form.isConnected) {
      const answer = destination && (await realFetch(destination, { headers: { Accept: "text/html" } }));
      const next = answer ? new DOMParser().parseFromString(await answer.text(), "text/html") : document;
      return { left: true, isGone: !form.isConnected, isErrorPage: next.querySelector("#reason") !== null };
    }
    const shown = [...document.querySelectorAll(".field-error")].filter((message) => message.checkVisibility());
    const blamed = controls(form).filter((field) => shown.some(({ id }) => id === field.getAttribute("aria-describedby")));
    return { errors: shown.map((message) => message.textContent.slice(0, 200)), blamed: blamed.map(({ name }) => name), values: values() };
  }

  return { take, submit, submitSpoiled };
})();
