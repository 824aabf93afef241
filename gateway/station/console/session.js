// Who is signed in. The token lives in this tab's session storage.

import { getHolder } from "./api.js";
import { find } from "./dom.js";

const KEY = `loopwright token ${location.pathname}`;
const dialog = find("#sign-in");
const input = find("input", dialog);
const problem = find(".problem", dialog);

export const token = () => sessionStorage.getItem(KEY);

export function askForToken(why = "") {
  problem.textContent = why;
  if (!dialog.open) dialog.showModal();
}

/** Signs in with the token of a link, which then leaves the address bar, or with the kept one. */
export function resumeSession() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const offered = fragment.get("token");
  if (offered !== null) {
    fragment.delete("token");
    history.replaceState(null, "", `#${fragment}`);
  }
  if (offered || token()) signIn(offered || token());
}

async function signIn(offered) {
  if (!/^[!-~]+$/.test(offered)) return askForToken("Not signed in: that is not a token.");
  try {
    show(await getHolder(offered));
    sessionStorage.setItem(KEY, offered);
    dialog.close();
  } catch (refusal) {
    const isKept = offered === token();
    if (isKept && !refusal.status) return; // the page says already that there is no connection
    if (isKept) signOut();
    askForToken(`Not signed in: ${refusal.message}.`);
  }
}

function signOut() {
  sessionStorage.removeItem(KEY);
  show(null);
}

function show(holder) {
  find("#user").textContent = holder ? `${holder.name} (${holder.role})` : "";
  find("#session").textContent = holder ? "Sign out" : "Sign in";
}

find("#session").onclick = () => (token() ? signOut() : askForToken());
find("[name=cancel]", dialog).onclick = () => dialog.close();
dialog.onclose = () => (input.value = "");
find("form", dialog).onsubmit = (event) => {
  event.preventDefault();
  signIn(input.value.trim());
};
