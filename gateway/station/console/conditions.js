// What counts as abnormal, and how much.

import { isAstray, isPassedOver } from "./structures.js";

export const TONES = ["alarm", "warning", "advice"];
const FAR_OFF = 0.05;

const isClosed = (loop) => loop.mode === "auto" || loop.mode === "cascade";
const widthOf = (range) => (range ? Math.abs(range[1] - range[0]) : NaN);

/** PV minus setpoint, as a share of the PV's range. */
export function deviation({ pv, setpoint, pv_range: range }) {
  if (pv === null || setpoint === null || !range) return null;
  return (pv - setpoint) / widthOf(range);
}

/** A loop's conditions as { tone, text, rank }, the worst first. */
export function conditionsOf(loop, role) {
  const closed = isClosed(loop) && !isPassedOver(loop);
  const off = Math.abs(deviation(loop));
  const isFarOff = off > FAR_OFF + loop.gap / widthOf(loop.pv_range);
  const sticks = loop.stiction === "likely";
  const candidates = [
    ["alarm", loop.stale && "Its scan is stuck, and these values are old"],
    ["alarm", loop.mode === "fault" && loop.reason],
    ["alarm", loop.stalled && "Stalled: the output does not answer a standing error"],
    // On standby and in a shadow run, tracking is what a loop should do.
    ["warning", loop.mode !== "fault" && role === "active" && isAstray(loop) && loop.reason],
    ["warning", loop.dropped && `In manual, ${loop.dropped}`],
    ["warning", loop.mode !== "fault" && loop.pv === null && "The PV is bad"],
    ["warning", closed && loop.oscillating && `Oscillating${sticks ? ", stiction likely" : ""}`],
    ["advice", loop.limited && !isPassedOver(loop) && "Output limited"],
    ["advice", closed && isFarOff && `Off setpoint by ${Math.round(off * 100)} % of range`],
    ["advice", closed && !loop.oscillating && sticks && "Stiction likely"],
  ];
  return candidates.flatMap(([tone, text], rank) => (text ? [{ tone, text, rank }] : []));
}

/** What concerns the whole gateway, as [tone, text]. */
export function bannersOf({ devices, role, standby, storage_problem, reload_refused }) {
  const down = devices.filter((device) => !device.up);
  const { problem, holder, differing, peers } = standby ?? {};
  return [
    ["alarm", down.length === 1 && `Device ${down[0].name} is down: ${down[0].reason}`],
    ["alarm", down.length > 1 && `${down.length} devices are down.`],
    ["alarm", role === "standby" && !holder && "No gateway of this group is known to be active."],
    ["warning", problem && `etcd cannot be used: ${problem}`],
    ["warning", differing?.length && `The file of ${differing.join(", ")} defines other loops.`],
    ["warning", role === "active" && peers?.length === 0 && "No standby is ready to take over."],
    ["warning", storage_problem && `State and journal: ${storage_problem}`],
    ["warning", reload_refused && "The last reload was refused, so the file is not what runs."],
    ["notice", role === "standby" && holder && `On standby. Make changes at ${holder}.`],
    ["notice", role === "shadow" && "This is a shadow run: outputs are computed and not written."],
  ].filter(([, text]) => text);
}
