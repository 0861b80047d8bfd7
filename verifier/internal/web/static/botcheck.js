// Solves the sign-up's proof-of-work puzzle, then posts the form with the solution.
const form = /** @type {HTMLFormElement | null} */ (document.getElementById("signup"));
const batch = 500;

/** @param {{salt: string, challenge: string, maxNumber: number}} puzzle @returns {Promise<number>} */
async function solve({ salt, challenge, maxNumber }) {
  const wanted = Uint8Array.from(challenge.match(/../g) ?? [], (pair) => parseInt(pair, 16));
  const encoder = new TextEncoder();
  for (let first = 0; first <= maxNumber; first += batch) {
    const sums = await Promise.all(Array.from({ length: batch }, (_, i) => crypto.subtle.digest("SHA-256", encoder.encode(salt + (first + i)))));
    const found = sums.findIndex((sum) => new Uint8Array(sum).every((byte, i) => byte === wanted[i]));
    if (found >= 0) return first + found;
  }
  throw new Error("The puzzle has no solution.");
}

form?.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (form.ariaBusy === "true") return;
  const progress = /** @type {HTMLElement} */ (form.querySelector(".progress"));
  form.ariaBusy = "true";
  progress.textContent = "Checking that you are not a bot. This takes a moment.";
  try {
    const puzzle = await (await fetch("/signup/challenge")).json();
    const solution = /** @type {HTMLInputElement} */ (form.elements.namedItem("altcha"));
    solution.value = btoa(JSON.stringify({ ...puzzle, number: await solve(puzzle) }));
    form.submit();
  } catch {
    progress.textContent = "That did not work. Check your connection and try again.";
  } finally {
    form.ariaBusy = "false";
  }
});
