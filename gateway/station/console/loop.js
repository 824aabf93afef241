// The page of one loop.

import { getLoop } from "./api.js";
import { conditionsOf } from "./conditions.js";
import { addressOf, fill, find, make, setText, span } from "./dom.js";
import { clearFaceplate, showFaceplate } from "./faceplate.js";
import { showHealth } from "./health.js";
import { journalItems } from "./journal.js";
import { openTrend, refreshTrend } from "./trend.js";
import { clearTuning, showTuning } from "./tuning.js";

let opened = null;

export function openLoop(name) {
  opened = name;
  clearFaceplate();
  clearTuning();
  openTrend();
}

export async function refreshLoop(status) {
  const name = opened;
  const [loop, journal] = await Promise.all([
    getLoop(name),
    journalItems({ subject: name, limit: 30 }),
  ]);
  if (name !== opened) return; // one loop's values must never stand under another's name
  find("#loop").hidden = false;
  find("#loop").classList.toggle("stale", loop.stale);
  setText(find("#name"), name);
  fill(find("#wiring"), wiringOf(loop.wiring, status.loops));
  const banner = ({ tone, text }) => make("li", { className: `banner ${tone}` }, text);
  const banners = conditionsOf(loop, status.role).map(banner);
  const calm = make("li", { className: "quiet" }, "Nothing abnormal");
  fill(find("#conditions"), banners.length ? banners : [calm]);
  showFaceplate(loop);
  showTuning(loop);
  showHealth(loop);
  fill(find("#loop-journal"), journal);
  await refreshTrend(loop);
}

function wiringOf(wiring, loops) {
  const { pv, setpoint, ratio_of, outer, outer_loops, out, inner, junction, junction_kind } = wiring;
  const link = (name) =>
    loops.some((loop) => loop.name === name) ? make("a", { href: addressOf(name) }, name) : name;
  const behind = outer_loops.filter((name) => name !== outer);
  const to = out ?? (inner ? link(inner) : `${junction_kind} ${junction}`);
  return [
    ["PV from ", pv],
    ["In ratio to ", ratio_of],
    [ratio_of ? "Ratio from " : "Setpoint from ", setpoint ?? (outer && link(outer))],
    ...behind.map((name) => [`${outer} from `, link(name)]),
    [wiring.pulse ? "Pulsed output to " : "Output to ", to, wiring.curve ? ", through a curve" : ""],
    ["Decoupled by ", junction_kind !== "decoupler" && wiring.decoupler],
  ].flatMap(([words, source, more = ""]) => (source ? [span("", words, source, more)] : []));
}
