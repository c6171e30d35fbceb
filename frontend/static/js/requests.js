// fetch with the CSRF token. A refusal throws an Error that carries the server's own sentence,
// its `status`, and in `errors` what it says of single fields.
export async function send(url, { json, headers, ...options } = {}) {
  const token = document.querySelector('meta[name="csrf-token"]').content;
  headers = { "X-CSRF-Token": token, "X-Requested-With": "script", ...headers };
  if (json !== undefined) {
    headers["Content-Type"] = "application/json";
    options = { method: "POST", body: JSON.stringify(json), ...options };
  }
  const response = await fetch(url, { headers, ...options }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("Rotorwatch does not answer. Check the connection.");
  });
  if (!response.ok) throw await refusalOf(response);
  if (response.redirected && new URL(response.url).pathname === document.body.dataset.signIn) {
    throw new Error("You have been signed out. Reload the page to sign in.");
  }
  return response;
}

// For a path that a script or a chart names. Those in the page's own attributes have the prefix already.
export function ownAddress(path) {
  return document.body.dataset.root + path.slice(1);
}

export function parseHtml(text) {
  return new DOMParser().parseFromString(text, "text/html");
}

async function refusalOf(response) {
  const { status } = response;
  const text = await response.text();
  const isJson = response.headers.get("Content-Type")?.includes("json");
  const { detail, errors } = isJson ? JSON.parse(text) : { detail: parseHtml(text).querySelector("#reason")?.textContent };
  const reason = typeof detail === "string" ? detail : `The request failed (${status}). Try again.`;
  return Object.assign(new Error(reason), { status, errors });
}
