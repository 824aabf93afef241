// Every change passes through this dialog.

import { changeLoop } from "./api.js";
import { fillFacts, find } from "./dom.js";
import { askForToken, token } from "./session.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const dialog = find("#confirm");
const problem = find(".problem", dialog);
const [signIn, cancel, confirm] = dialog.querySelectorAll("button");

/** The number in a field, or null once the user is told why not. "1,500" is never guessed at. */
export function numberIn(input, limits) {
  const text = input.value.trim();
  const value = Number(text);
  let complaint = "";
  if (!NUMBER.test(text) || !Number.isFinite(value)) {
    complaint = "Enter a number, with a point for decimals and no commas.";
  } else if (limits && (value < limits[0] || value > limits[1])) {
    complaint = `The limits are ${limits[0]} to ${limits[1]}.`;
  }
  input.setCustomValidity(complaint);
  input.addEventListener("input", () => input.setCustomValidity(""), { once: true });
  return input.reportValidity() ? value : null;
}

/** `changes` are [what, from, to] in words. Calls `done` once the gateway has made them. */
export function propose(name, fields, changes, { caution = "", done } = {}) {
  find("h2", dialog).textContent = `Change ${name}?`;
  fillFacts(find("dl", dialog), changes.map(([what, from, to]) => [what, `${from} → ${to}`]));
  find(".caution", dialog).textContent = caution;
  problem.textContent = "";
  signIn.hidden = true;
  confirm.hidden = false;
  cancel.textContent = "Cancel";
  confirm.onclick = async () => {
    confirm.disabled = cancel.disabled = true;
    try {
      const { warnings } = await changeLoop(name, fields, token());
      if (warnings.length) showWarnings(name, warnings);
      else dialog.close();
      done?.();
    } catch (refusal) {
      problem.textContent = explain(refusal);
      signIn.hidden = ![401, 403].includes(refusal.status);
      if (!dialog.open) dialog.showModal();
    }
    confirm.disabled = cancel.disabled = false;
    dispatchEvent(new Event("refresh"));
  };
  dialog.showModal();
}

function showWarnings(name, warnings) {
  find("h2", dialog).textContent = `${name} is changed`;
  find(".caution", dialog).textContent = "";
  problem.textContent = warnings.map((each) => `Warning: ${each}.`).join("\n");
  signIn.hidden = confirm.hidden = true;
  cancel.textContent = "Close";
  if (!dialog.open) dialog.showModal();
}

function explain({ status, message }) {
  if (status === 0) return "No answer came. See whether the change was made before you try again.";
  if (status === 401 && !token()) return "Refused: a change needs a token. Sign in first.";
  return [504, 507].includes(status) ? `Take care: ${message}.` : `Refused: ${message}.`;
}

signIn.onclick = () => {
  problem.textContent = "";
  askForToken();
};
cancel.onclick = () => dialog.close();
addEventListener("hashchange", () => dialog.close());
