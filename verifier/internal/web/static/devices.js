// Runs a ceremony for each form with data-begin, then posts the form with the device's response.
import { Keybridge, KeybridgeError } from "/keybridge/index.js";

const virtual = "virtual" in document.documentElement.dataset;
// A trial's virtual bridge may be on any port.
const ports = virtual ? localStorage.getItem("keybridge-ports")?.split(",").map(Number) : undefined;
const keybridge = new Keybridge({ virtual, ports });

/** @type {AbortController | undefined} */
let running;

/** @param {HTMLFormElement} form @param {string} name @returns {HTMLInputElement} */
function field(form, name) {
  return /** @type {HTMLInputElement} */ (form.elements.namedItem(name));
}

/** @param {HTMLFormElement} form @param {string} text @param {boolean} [refused] @returns {void} */
function say(form, text, refused = false) {
  const progress = /** @type {HTMLElement} */ (form.querySelector(".progress"));
  progress.textContent = text;
  progress.className = text ? `progress notice${refused ? " bad" : ""}` : "progress";
}

/** @param {HTMLFormElement} form @param {AbortSignal} signal @returns {Promise<void>} */
async function run(form, signal) {
  const body = new URLSearchParams([...new FormData(form)].map(([name, value]) => [name, String(value)]));
  const reply = await fetch(String(form.dataset.begin), { method: "POST", headers: { Accept: "application/json" }, body, signal });
  if (reply.status === 429) return say(form, "Too many requests have come from your network. Wait a moment and try again.", true);
  const { location: elsewhere, ceremony, publicKey } = await reply.json();
  if (elsewhere) return location.assign(elsewhere);

  say(form, "Follow the prompt: enter your PIN or touch your key.");
  const request = { publicKey, signal, device: field(form, "device").value || undefined };
  const credential = await (publicKey.user ? keybridge.create(request) : keybridge.get(request));
  field(form, "ceremony").value = ceremony;
  field(form, "credential").value = JSON.stringify(credential);
  form.submit();
}

for (const form of document.forms) {
  if (!form.dataset.begin) continue;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    running?.abort();
    const { signal } = running = new AbortController();
    form.ariaBusy = "true";
    try {
      await run(form, signal);
    } catch (error) {
      // A KeybridgeError's message and hint are the SDK's own words, never the bridge's.
      if (!signal.aborted) say(form, error instanceof KeybridgeError ? `${error.message} ${error.hint}` : "That did not work. Reload the page and try again.", true);
    } finally {
      if (!signal.aborted) form.ariaBusy = "false";
    }
  });
}
