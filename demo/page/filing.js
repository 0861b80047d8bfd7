// The sample filing app's page. It only shows what its server decided.
import { call, element, keybridge } from "/page/shared.js";

/** @typedef {{id: string, outcome: string, cause?: string, reasons: {text: string}[]}} Decision */

/** The decision that awaits its step-up. */
let decision = "";

/** @param {string} id @returns {string} */
function value(id) {
  return /** @type {HTMLInputElement} */ (element(id)).value.trim();
}

/** @param {string} outcome @param {string} headline @param {string} summary @returns {void} */
function show(outcome, headline, summary) {
  element("result").dataset.outcome = outcome;
  element("headline").textContent = headline;
  element("summary").textContent = summary;
}

/** @param {string[]} filed @returns {void} */
function list(filed) {
  element("filed").replaceChildren(...filed.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
}

/** @param {{decision: Decision, filed: string[]}} reply @returns {void} */
function report({ decision: { id, outcome, cause, reasons }, filed }) {
  const why = reasons.map(({ text }) => text).join(" ");
  decision = id;
  element("step-up").hidden = outcome !== "step_up";
  list(filed);
  if (outcome === "allow") show("accepted", "Filed", why ? "Your key confirmed this one return." : "The password was enough.");
  else if (outcome === "step_up") show("waiting", "This return needs your key", why);
  else if (outcome === "hold") show("waiting", "Held for review", `${why} Nothing is filed. A real app would now wait for the reviewer; this sample has none.`);
  else show("refused", "Declined", `The step-up failed (${cause}), so nothing was filed and the attempt is flagged.`);
}

/** @returns {{username: string, password: string}} */
function account() {
  return { username: value("username"), password: /** @type {HTMLInputElement} */ (element("password")).value };
}

/** @type {Record<string, () => Promise<void>>} */
const actions = {
  async "join"() {
    const { id, publicKey } = await call("/api/filing/join", account());
    await call("/api/filing/join/finish", { ceremony: id, credential: await keybridge.create({ publicKey, device: value("device") }) });
    show("accepted", "Account created", "It has a password and a key. Now sign in.");
  },
  async "sign-in"() {
    const { username, aal, filed } = await call("/api/filing/signin", account());
    element("who").textContent = `${username} at ${aal}`;
    element("return").hidden = false;
    element("step-up").hidden = true;
    list(filed);
    show("accepted", "Signed in with a password", "Now file a return.");
  },
  async "file"() {
    report(await call("/api/filing/file", { refund: value("refund") }));
  },
  async "confirm"() {
    const { id, publicKey } = await call("/api/filing/key", { decision, browser: value("device") === "browser" });
    report(await call("/api/filing/finish", { decision, ceremony: id, credential: await keybridge.get({ publicKey, device: value("device") }) }));
  },
  async "give-up"() {
    report(await call("/api/filing/cancel", { decision }));
  },
};

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  show("waiting", "Working…", "Follow your key's prompt, if there is one.");
  await actions[event.submitter?.id ?? ""]().catch((error) => show("refused", "Refused", `${error.message} ${error.problem?.hint ?? error.hint ?? ""}`));
});
