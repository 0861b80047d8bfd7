// What the demo's two pages have in common.
import { Keybridge } from "/keybridge/index.js";

/** @typedef {{code: string, detail: string, hint: string}} Problem */

export const virtual = document.body.dataset.virtual === "true";
export const keybridge = new Keybridge({ ports: [Number(new URL(document.body.dataset.bridge ?? "").port)], virtual });

export class Refusal extends Error {
  /** @param {Problem} problem */
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

/** @param {string} id @returns {HTMLElement} */
export function element(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} url @param {object} body @param {AbortSignal} [signal] @returns {Promise<any>} */
export async function call(url, body, signal) {
  const response = await fetch(url, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), signal });
  const reply = await response.json();
  if (!response.ok) throw new Refusal(reply);
  return reply;
}
