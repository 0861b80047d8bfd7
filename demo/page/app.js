// The demo page. Options go from the site to a device, and its answer goes back.
// Everything shown is set as text, never as markup.

/** @typedef {{name: string, detail: string}} Check */

import { KeybridgeError } from "/keybridge/index.js";
import { call as post, element, keybridge, Refusal, virtual } from "/page/shared.js";

const form = /** @type {HTMLFormElement} */ (element("form"));

/** @type {Record<string, string>} */
const checkNames = { rpId: "RP ID" };

/** @type {Record<string, string>} */
const waits = {
  waiting_for_pin: "Type your PIN in the Keybridge dialog, or in the terminal that runs the demo.",
  waiting_for_touch: "Touch your security key.",
  waiting_for_consent: "Answer the Keybridge dialog, or the terminal that runs the demo.",
};

/** The open ceremony. @type {AbortController | undefined} */
let running;
/** Hands the last sign-in to the verifier again. @type {(() => Promise<void>) | undefined} */
let replay;
/** Session tokens by username. A real site keeps them on its server. @type {Map<string, string>} */
const sessions = new Map();

/** @param {string} url @param {object} body @returns {Promise<any>} */
function call(url, body) {
  return post(url, body, running?.signal);
}

/** @param {string} username @param {string} device @returns {Promise<void>} */
async function enrol(username, device) {
  await call("/api/users", { username }).catch((error) => {
    if (error.problem?.code !== "user_exists") throw error;
  });
  const { id, publicKey } = await call("/api/registrations", { username, session: sessions.get(username) }).catch((error) => {
    if (!["step_up_required", "session_ended"].includes(error.problem?.code)) throw error;
    throw new Refusal({
      code: error.problem.code,
      detail: `${username} has a device already, and a further one takes a recent sign-in.`,
      hint: "Sign in with the strongest device that is enrolled, then enrol this one. Or choose another name.",
    });
  });
  const credential = await keybridge.create({ publicKey, device, signal: running?.signal });
  const result = await call(`/api/registrations/${id}/finish`, { credential });
  show("accepted", `Enrolled ${result.virtual ? "a virtual device " : ""}for ${username}`, "Now sign in with it.", result.checks, result);
}

/** @param {string} username @param {string} device @returns {Promise<void>} */
async function signIn(username, device) {
  const { id, publicKey } = await call("/api/authentications", { username });
  const credential = await keybridge.get({ publicKey, device, signal: running?.signal });
  replay = async () => {
    const result = await call(`/api/authentications/${id}/finish`, { credential, beginSession: true });
    sessions.set(username, result.session.token);
    const summary = `${result.reason}${result.virtual ? " (virtual device)" : ""}`;
    show("accepted", `Signed in as ${result.user.username} at ${result.aal}`, summary, result.checks, result);
  };
  await replay();
}

/** @param {string} username @param {string} device @returns {Promise<void>} */
async function signReturn(username, device) {
  const statement = /** @type {HTMLTextAreaElement} */ (element("statement")).value;
  const hash = await crypto.subtle.digest("SHA-256", await (await fetch("/page/return.xml")).arrayBuffer());
  const documentSha256 = btoa(String.fromCharCode(...new Uint8Array(hash))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const { id, publicKey } = await call("/api/signatures", { username, statement, documentSha256 });
  const credential = await keybridge.get({ publicKey, device, signal: running?.signal });
  const result = await call(`/api/signatures/${id}/finish`, { credential });
  show("accepted", `Return signed by ${result.user.username} at ${result.aal}`, `${statement}${result.virtual ? " (virtual device)" : ""}`, result.checks, result);
  const link = /** @type {HTMLAnchorElement} */ (element("evidence"));
  URL.revokeObjectURL(link.href);
  link.href = URL.createObjectURL(new Blob([JSON.stringify(result.evidence)], { type: "application/json" }));
  element("download").hidden = false;
}

/**
 * @param {"waiting" | "accepted" | "refused"} outcome
 * @param {string} headline
 * @param {string} summary
 * @param {Check[]} [checks]
 * @param {object} [reply]
 * @returns {void}
 */
function show(outcome, headline, summary, checks = [], reply = undefined) {
  element("result").dataset.outcome = outcome;
  element("headline").textContent = headline;
  element("summary").textContent = summary;
  element("checks").replaceChildren(...checks.flatMap(({ name, detail }) => [
    Object.assign(document.createElement("dt"), { textContent: checkNames[name] ?? name[0].toUpperCase() + name.slice(1) }),
    Object.assign(document.createElement("dd"), { textContent: detail }),
  ]));
  element("download").hidden = true;
  element("raw").hidden = !reply;
  element("reply").textContent = JSON.stringify(reply, null, 2);
}

/** @param {unknown} error @returns {void} */
function showFailure(error) {
  if (error instanceof Refusal || error instanceof KeybridgeError) {
    const { code, hint } = error instanceof Refusal ? error.problem : error;
    show("refused", "Refused", error.message, [{ name: "code", detail: code }, { name: "what to do", detail: hint }], { code, detail: error.message, hint });
  } else if (error instanceof DOMException && error.name === "AbortError") {
    show("refused", "Cancelled", "");
  } else {
    show("refused", "No answer", "Check that the demo is still running.");
  }
}

/** @param {AbortController | undefined} ceremony @returns {void} */
function setRunning(ceremony) {
  running = ceremony;
  for (const id of ["enrol", "sign-in", "sign"]) element(id).toggleAttribute("disabled", !!running);
  element("replay").toggleAttribute("disabled", !!running || !replay);
  element("cancel").hidden = !running;
}

/** @returns {Promise<void>} */
async function showDevices() {
  const { devices, unavailable } = await keybridge.devices();
  element("mode").textContent = virtual ? "Virtual devices: simulated, not hardware" : "Real hardware";
  for (const kind of ["fido", "piv", "tpm"]) {
    const present = devices.filter((device) => device.kind === kind);
    const fault = unavailable.find((entry) => entry.kind === kind);
    element(`state-${kind}`).textContent = present.length
      ? `${present.length} ${present[0].virtual ? "virtual device " : ""}ready`
      : fault ? `${fault.message} ${fault.hint}` : "None plugged in";
  }
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const data = new FormData(form);
  const action = { "enrol": enrol, "sign-in": signIn, "sign": signReturn, replay }[event.submitter?.id ?? ""];
  setRunning(new AbortController());
  show("waiting", "Waiting for the device…", "");
  await action?.(String(data.get("username")), String(data.get("device"))).catch(showFailure);
  setRunning(undefined);
  event.submitter?.focus();
});
element("cancel").addEventListener("click", () => running?.abort());

for await (const { type } of keybridge.events()) {
  if (type in waits) {
    if (element("result").dataset.outcome === "waiting") element("summary").textContent = waits[type];
  } else {
    await showDevices().catch((error) => {
      element("mode").textContent = "The bridge did not answer";
      showFailure(error);
    });
  }
}
