// All loops, the worst first. Only a page of them is in the document, whatever their number.

import { deviation } from "./conditions.js";
import { addressOf, fill, find, make, setBar, setText, span } from "./dom.js";
import { counted, reading, shareOf } from "./format.js";
import { journalItems } from "./journal.js";
import { isAstray, isPassedOver, junctionsOf, outputsOf, ratioText } from "./structures.js";

const PAGE = 50;
const FULL_DEVIATION = 0.1;
const NORMAL = 100;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const body = find("#loops tbody");
const search = find("#search");
const onlyAbnormal = find("#only-abnormal");

let loops = [];
let rows = new Map();
let shown = PAGE;

export async function refreshOverview(status) {
  loops = status.loops.sort((a, b) => rank(a) - rank(b) || byName(a.name, b.name));
  showLoops();
  const junctions = junctionsOf(status).sort((a, b) => byName(a.name, b.name));
  find("#junctions").parentElement.hidden = !junctions.length;
  fill(find("#junctions"), junctions.slice(0, PAGE).map(junctionItem));
  const devices = status.devices.sort((a, b) => a.up - b.up || byName(a.name, b.name));
  fill(find("#devices"), devices.map(deviceItem));
  const scans = status.scans.sort((a, b) => b.overruns - a.overruns);
  fill(find("#scans"), scans.slice(0, PAGE).map(scanItem));
  fill(find("#journal"), await journalItems({ limit: 12 }));
}

/** Among the normal loops, those that somebody has left in manual come first. */
function rank(loop) {
  return loop.conditions[0]?.rank ?? NORMAL - (loop.mode === "manual") + (loop.mode === "off");
}

function matches(loop, words) {
  const text = `${loop.name} ${modeText(loop)} ${conditionText(loop)}`.toLowerCase();
  return words.every((word) => text.includes(word));
}

function conditionText(loop) {
  return loop.conditions.map((each) => each.text).join(" · ");
}

function modeText(loop) {
  if (isAstray(loop)) return `${loop.mode}, not ${loop.target_mode}`;
  return isPassedOver(loop) ? `${loop.mode}, not selected` : loop.mode;
}

/** What is normal and worth knowing, for a loop that has no condition. */
function remarkText(loop) {
  return [
    loop.selected && "Selected",
    isPassedOver(loop) && loop.reason,
    loop.ratio_of && `Ratio ${ratioText(loop.target_setpoint)} of ${loop.ratio_of}`,
    loop.signals.in_gap && "In its gap",
  ]
    .filter(Boolean)
    .join(" · ");
}

function showLoops() {
  const words = search.value.toLowerCase().split(/\s+/);
  const found = loops.filter(
    (loop) => (loop.conditions.length || !onlyAbnormal.checked) && matches(loop, words),
  );
  const page = found.slice(0, shown);
  rows = new Map(page.map(({ name }) => [name, rows.get(name) ?? newRow(name)]));
  page.forEach((loop, at) => {
    const row = rows.get(loop.name);
    updateRow(row, loop);
    if (body.children[at] !== row) body.insertBefore(row, body.children[at] ?? null);
  });
  while (body.children.length > page.length) body.lastElementChild.remove();
  const all = counted(loops.length, "loop");
  setText(find("#count"), found.length < loops.length ? `${found.length} of ${all}` : all);
  find("#more").hidden = found.length <= shown;
  setText(find("#more"), `Show more (${found.length - page.length} left)`);
}

function newRow(name) {
  const cell = (className, ...children) => make("td", { className }, ...children);
  const bar = (className) => cell("graphic", make("div", { className }));
  return make(
    "tr",
    { onclick: () => (location.hash = addressOf(name)) },
    cell("", make("a", { className: "mark", href: addressOf(name), title: name }, name)),
    ...["", "number", "number", "quiet"].map((className) => cell(className)),
    bar("bar centred"),
    cell("number"),
    cell("quiet"),
    bar("bar"),
    cell(""),
  );
}

function updateRow(row, loop) {
  const [, mode, pv, setpoint, pvUnit, error, out, outUnit, level, condition] = row.cells;
  row.className = `${loop.conditions[0]?.tone ?? ""} ${loop.stale ? "stale" : ""}`;
  setText(mode, modeText(loop));
  setText(pv, loop.pv === null ? "bad" : reading(loop.pv, loop.pv_range));
  setText(setpoint, reading(loop.setpoint, loop.pv_range));
  setText(pvUnit, loop.pv_unit);
  setText(out, reading(loop.out, loop.out_limits));
  setText(outUnit, loop.out_unit);
  setText(condition, conditionText(loop) || remarkText(loop));
  condition.classList.toggle("remark", !loop.conditions.length);
  const off = deviation(loop);
  setBar(error.firstChild, off && off / FULL_DEVIATION);
  setBar(level.firstChild, shareOf(loop.out, loop.out_limits));
}

function junctionItem(junction) {
  const { name, kind, selected } = junction;
  const title = span("quiet", selected ? `has selected ${selected}` : kind);
  const line = ([to, text]) => span("output", span("quiet", `to ${to}`), span("", text));
  return make("li", {}, span("", name), title, ...outputsOf(junction).map(line));
}

function deviceItem({ name, up, reason }) {
  const state = up ? span("quiet", "up") : span("", `down: ${reason}`);
  return make("li", {}, span(up ? "" : "mark alarm", name), state);
}

function scanItem({ name, overruns }) {
  return make("li", {}, span("", name), span("quiet", `${counted(overruns, "tick")} skipped`));
}

search.oninput = onlyAbnormal.onchange = () => {
  shown = PAGE;
  showLoops();
};
find("#more").onclick = () => {
  shown *= 2;
  showLoops();
};
