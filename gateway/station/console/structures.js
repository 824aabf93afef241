// Junctions and the signals of blocks, in words. One that is not known here is shown by its name.

import { figure, reading, UNKNOWN } from "./format.js";

const FLAGS = { in_gap: ["In its gap", "no", "yes"], pulse_on: ["Pulse", "off", "on"] };
const SHOWN_ELSEWHERE = ["selected", "ratio"];

export const isAstray = (loop) => loop.mode !== loop.target_mode;

/** It is in its target mode, and waits while another loop has the valve. That is normal. */
export const isPassedOver = (loop) =>
  loop.selected === false && !isAstray(loop) && loop.mode !== "off";

export const junctionsOf = (status) =>
  status.junction_kinds.flatMap((kind) => status[`${kind}s`].map((each) => ({ kind, ...each })));

export const ratioText = (value) => figure(value ?? null, 4);

/** The signals of a loop, or of an output of a junction, as [label, text]. */
export function signalsOf({ signals = {}, pv_range: range, pv_unit: unit }) {
  const shown = Object.entries(signals).filter(([name]) => !SHOWN_ELSEWHERE.includes(name));
  return shown.map(([name, value]) => {
    const [label, ...states] = FLAGS[name] ?? [];
    if (label) return [label, states[value] ?? UNKNOWN];
    const words = name.replace(/_pv$/, " PV").replaceAll("_", " ");
    const text = words.endsWith(" PV") ? `${reading(value, range)} ${unit}` : reading(value);
    return [words[0].toUpperCase() + words.slice(1), text];
  });
}

/** Each output of a junction as [label, text]. */
export function outputsOf({ outputs }) {
  return outputs.map((each) => {
    const value = `${reading(each.out)} ${each.out_unit}`.trim();
    const signals = signalsOf(each).map((pair) => pair.join(" ").toLowerCase());
    return [each.name, [value, ...(each.limited ? ["limited"] : []), ...signals].join(", ")];
  });
}
