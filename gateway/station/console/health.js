import { fillFacts, find, setText, span } from "./dom.js";
import { counted, duration, figure } from "./format.js";

const undetermined = () => span("quiet", "undetermined");

export function showHealth({ health, pv_unit, out_unit }) {
  const percent = (seconds) => `${Math.round((100 * seconds) / health.duration)} %`;
  const modes = Object.entries(health.time_in_mode).filter(([, seconds]) => seconds);
  const travel = `${figure(health.travel, 3)} ${out_unit}`.trim();
  const totals = [
    ["Time in mode", modes.map(([mode, seconds]) => `${mode} ${percent(seconds)}`).join(", ")],
    health.time_at_low !== null && [
      "At limits",
      `low ${percent(health.time_at_low)}, high ${percent(health.time_at_high)}`,
    ],
    ["IAE", health.iae === null ? undetermined() : `${figure(health.iae, 3)} ${pv_unit} s`],
    ["Travel", `${travel}, ${counted(health.reversals, "reversal")}`],
  ];
  setText(find("#assessed"), health.duration ? `over ${duration(health.duration)}` : "not yet");
  fillFacts(find("#health"), [
    ["Oscillation", oscillation(health, pv_unit)],
    ["Stiction", stiction(health), span("quiet", `: ${health.stiction_reason}`)],
    ["Harris index", ...harris(health)],
    ...(health.duration ? totals : []),
  ]);
}

function oscillation({ oscillating, period, amplitude }, unit) {
  if (oscillating === null) return undetermined();
  if (!oscillating) return "none";
  return span("mark warning", `period ${duration(period)}, ±${figure(amplitude, 2)} ${unit}`);
}

function stiction({ stiction }) {
  if (stiction === "undetermined") return undetermined();
  return span(stiction === "likely" ? "mark advice" : "", stiction);
}

function harris({ harris, dead_time, dead_time_source }) {
  if (harris === null) return [undetermined()];
  const source = dead_time_source === "given" ? "from the model" : "assumed";
  const basis = ` (1 is best), for a dead time of ${duration(dead_time)}, ${source}`;
  return [harris.toFixed(2), span("quiet", basis)];
}
