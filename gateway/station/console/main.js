// Picks the page, keeps it fresh, and says so when it is not.

import { getStatus, Refusal } from "./api.js";
import { bannersOf, conditionsOf, TONES } from "./conditions.js";
import { fill, find, make, setText, span } from "./dom.js";
import { clock, counted } from "./format.js";
import { openLoop, refreshLoop } from "./loop.js";
import { refreshOverview } from "./overview.js";
import { resumeSession } from "./session.js";

const INTERVAL = 1000;
const STALE_AFTER = 4000;
const NOUNS = { alarm: "fault", warning: "warning", advice: "hint" };

let loopName = null;
let freshAt = null;
let wake = () => {};
let hurry = false;

function navigate() {
  resumeSession();
  loopName = new URLSearchParams(location.hash.slice(1)).get("loop");
  find("#overview").hidden = loopName !== null;
  find("#loop").hidden = true;
  openLoop(loopName);
  refreshSoon();
}

function refreshSoon() {
  hurry = true;
  wake();
}

async function refresh() {
  const status = await getStatus();
  for (const loop of status.loops) loop.conditions = conditionsOf(loop, status.role);
  const banners = bannersOf(status);
  if (loopName === null) await refreshOverview(status);
  else if (status.loops.some((loop) => loop.name === loopName)) await refreshLoop(status);
  else {
    find("#loop").hidden = true;
    find("#overview").hidden = false;
    banners.push(["notice", `There is no loop called ${loopName}.`]);
    await refreshOverview(status);
  }
  const banner = ([tone, text]) => make("p", { className: `banner ${tone}` }, text);
  fill(find("#banners"), banners.map(banner));
  showHeader(status);
}

function showHeader({ loops, role, standby }) {
  const counts = TONES.map((tone) => loops.filter((l) => l.conditions[0]?.tone === tone).length);
  const marks = TONES.flatMap((tone, at) =>
    counts[at] ? [span(`mark ${tone}`, counted(counts[at], NOUNS[tone]))] : [],
  );
  fill(find("#summary"), marks.length ? marks : [span("quiet", "All loops normal")]);
  const place = standby && `${standby.name}: ${role} in ${standby.group}`;
  setText(find("#role"), place ? `${place}, ${counted(standby.takeovers, "takeover")}` : "");
  const faults = counts[0] ? `(${counts[0]}) ` : "";
  document.title = `${faults}${loopName === null ? "" : `${loopName} · `}Loopwright`;
}

/** With a reason, marks every value as old and locks the controls. */
function showStale(reason) {
  document.body.classList.toggle("stale", Boolean(reason));
  for (const each of document.querySelectorAll("fieldset")) each.disabled = Boolean(reason);
  find("#stale").hidden = !reason;
  const age = freshAt ? ` The values shown are from ${clock(freshAt)}.` : "";
  setText(find("#stale"), reason ? `Stale data: ${reason}.${age}` : "");
  setText(find("#link"), reason ? "Stale" : `Live ${clock(freshAt)}`);
  if (reason) document.title = "Stale · Loopwright";
}

function checkAge() {
  const isOld = freshAt && Date.now() - freshAt > STALE_AFTER;
  if (isOld && find("#stale").hidden) showStale("waiting for the gateway");
}

async function keepFresh() {
  for (;;) {
    hurry = false;
    try {
      if (!document.hidden) {
        await refresh();
        freshAt = new Date();
        showStale(null);
      }
    } catch (error) {
      showStale(error.message);
      if (!(error instanceof Refusal)) reportError(error);
    }
    if (hurry) continue;
    await new Promise((resolve) => setTimeout((wake = resolve), INTERVAL));
  }
}

addEventListener("hashchange", navigate);
addEventListener("refresh", refreshSoon);
document.addEventListener("visibilitychange", refreshSoon);
setInterval(() => document.hidden || checkAge(), INTERVAL / 2);
navigate();
keepFresh();
