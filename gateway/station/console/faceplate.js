// A loop's values and modes, and the operator's controls.

import { numberIn, propose } from "./confirm.js";
import { fill, fillFacts, find, make, setShare, setText, span } from "./dom.js";
import { figure, reading, shareOf } from "./format.js";
import { isAstray, outputsOf, ratioText, signalsOf } from "./structures.js";

const LARGE_STEP = 0.1;
const CAUTIONS = {
  off: "The gateway stops writing this output.",
  manual: "The output stays where it is until somebody moves it.",
  auto: "The controller moves the output towards the setpoint.",
  cascade: "The outer loop sets the setpoint.",
};
const forms = { setpoint: find("#set-setpoint"), output: find("#set-output") };
const modeButtons = Object.keys(CAUTIONS).map((mode) =>
  make("button", { value: mode, onclick: () => proposeMode(mode) }, mode),
);

let loop = null;

export function clearFaceplate() {
  for (const form of Object.values(forms)) {
    form.reset();
    form.elements[0].setCustomValidity("");
  }
}

export function showFaceplate(latest) {
  loop = latest;
  const { pv_range: range, pv_unit: unit, setpoint, ratio_of } = loop;
  const value = (text, unit) => [span("reading", text), " ", unit];
  const out = reading(loop.out, loop.out_limits);
  fillFacts(find("#readings"), [
    ["PV", ...value(loop.pv === null ? "bad" : reading(loop.pv, range), unit)],
    ["Setpoint", ...value(reading(setpoint, range), unit)],
    [loop.limited ? "Output, limited" : "Output", ...value(out, loop.out_unit)],
  ]);
  const limits = ratio_of ? null : loop.setpoint_limits;
  showGauge(find("#pv-gauge"), "PV", range, loop.pv, setpoint, limits);
  showGauge(find("#out-gauge"), "Output", loop.out_limits, loop.out);
  fillFacts(find("#mode"), [
    ["Target mode", loop.target_mode],
    ["Actual mode", loop.mode],
    isAstray(loop) && ["Because", loop.reason],
    loop.selected !== null && ["Selected", loop.selected ? "yes" : "no"],
    ...setpointFacts(loop),
    ...signalsOf(loop),
    ...loop.junctions.flatMap(junctionFacts),
  ]);
  for (const button of modeButtons) {
    button.ariaPressed = button.value === loop.target_mode;
    button.disabled = button.value === "cascade" && !loop.wiring.outer;
  }
  const source = loop.wiring.setpoint ?? (loop.target_mode === "cascade" && loop.wiring.outer);
  setText(find("span", forms.setpoint), ratio_of ? "Ratio" : "Setpoint");
  offer(forms.setpoint, loop.setpoint_limits, source && `from ${source}`);
  offer(forms.output, loop.out_limits, loop.target_mode !== "manual" && "only in manual");
}

function setpointFacts({ ratio_of, setpoint, target_setpoint, pv_range, signals }) {
  if (ratio_of) {
    return [
      ["Ratio", `${ratioText(target_setpoint)} of ${ratio_of}`],
      ["Measured ratio", ratioText(signals.ratio)],
    ];
  }
  const asked = reading(target_setpoint, pv_range);
  return asked === reading(setpoint, pv_range) ? [] : [["Setpoint asked", asked]];
}

function junctionFacts(junction) {
  const choice = "selected" in junction && [`${junction.name} selects`, junction.selected ?? "none"];
  return [choice, ...outputsOf(junction)];
}

function showGauge(gauge, title, range, level, pointer = null, limits = null) {
  const marks = [["level", level], ["pointer", pointer], ...(limits ?? []).map((x) => ["limit", x])]
    .filter(([, value]) => value !== null)
    .map(([className, value]) => setShare(make("i", { className }), "--at", shareOf(value, range)));
  const end = (at) => span("", figure(range[at]));
  const track = make("div", { className: "track" }, ...marks);
  fill(gauge, range ? [end(1), track, end(0), span("", title)] : []);
}

function offer(form, limits, whyNot) {
  for (const element of form.elements) element.disabled = Boolean(whyNot);
  form.elements[0].placeholder = whyNot || (limits ? `${limits[0]} to ${limits[1]}` : "");
}

function proposeMode(mode) {
  propose(loop.name, { mode }, [["Mode", loop.target_mode, mode]], { caution: CAUTIONS[mode] });
}

function largeStep(old, value, range) {
  const step = old === null ? 0 : Math.abs(shareOf(value, range) - shareOf(old, range));
  return step > LARGE_STEP ? `This is a step of ${Math.round(step * 100)} % of the range.` : "";
}

function proposeValue(event, field, label, old, unit, limits, range) {
  event.preventDefault();
  const value = numberIn(event.target.elements[0], limits);
  if (value === null) return;
  const change = [label, reading(old, range), `${value} ${unit}`];
  propose(loop.name, { [field]: value }, [change], {
    caution: largeStep(old, value, range),
    done: () => event.target.reset(),
  });
}

/** The caution gives the setpoint that results, at the present flow. */
function proposeRatio(event) {
  event.preventDefault();
  const { target_setpoint: old, ratio_of, pv, pv_unit, pv_range: range, setpoint, signals } = loop;
  const value = numberIn(event.target.elements[0], loop.setpoint_limits);
  if (value === null) return;
  const flow = signals.ratio ? pv / signals.ratio : old && setpoint ? setpoint / old : null;
  const [from, to] = [setpoint, flow && value * flow].map((each) => reading(each, range));
  const effect = `At the present ${ratio_of}, the setpoint goes from ${from} to ${to} ${pv_unit}`;
  propose(loop.name, { setpoint: value }, [[`Ratio to ${ratio_of}`, ratioText(old), value]], {
    caution: flow ? `${effect.trim()}. ${largeStep(setpoint, value * flow, range)}` : "",
    done: () => event.target.reset(),
  });
}

find("#modes").append(...modeButtons);
forms.setpoint.onsubmit = (event) => {
  if (loop.ratio_of) return proposeRatio(event);
  const { target_setpoint, pv_unit, setpoint_limits, pv_range } = loop;
  proposeValue(event, "setpoint", "Setpoint", target_setpoint, pv_unit, setpoint_limits, pv_range);
};
forms.output.onsubmit = (event) => {
  const { out, out_unit, out_limits } = loop;
  proposeValue(event, "output", "Output", out, out_unit, out_limits, out_limits);
};
