// Which stretch of history is shown, and the pointer's part in choosing it.

import { getHistory } from "./api.js";
import { fill, find, make, span } from "./dom.js";
import { duration, moment, reading } from "./format.js";
import { draw, timeAt } from "./plot.js";

const SPANS = { "1 min": 60, "5 min": 300, "30 min": 1800, "3 h": 10800, "24 h": 86400 };
const SHORTEST = 2;
const LONGEST = 360000;
const LEAST_DRAG = 8;
const canvas = find("#trend canvas");
const spanButtons = Object.entries(SPANS).map(([label, seconds]) =>
  make("button", { value: seconds, onclick: () => look(seconds, null) }, label),
);

/** `last` seconds up to `end`, which is null while the trend follows the present. */
let view = null;
/** What is drawn: { loop, samples, start, end }. */
let chart = null;
let cursor = null;
let dragFrom = null;

export function openTrend() {
  view = chart = cursor = dragFrom = null;
  canvas.width = 0;
  fill(find("#legend"), []);
}

export async function refreshTrend(loop) {
  const asked = (view ??= { last: loop.period <= 0.1 ? 60 : 300, end: null });
  const query = { loop: loop.name, last: asked.last, ...(asked.end && { end: asked.end }) };
  const samples = await getHistory(query);
  if (asked !== view) return;
  const end = view.end ?? samples.now;
  chart = { loop, samples, start: end - view.last, end };
  find("#export").href = `api/v1/history.csv?${new URLSearchParams(query)}`;
  find("#follow").ariaPressed = view.end === null;
  for (const button of spanButtons) button.ariaPressed = Number(button.value) === view.last;
  redraw();
}

function look(seconds, end) {
  if (!chart) return;
  const last = Math.min(Math.max(seconds, SHORTEST), LONGEST);
  view = { last, end: end !== null && end < chart.samples.now ? end : null };
  dispatchEvent(new Event("refresh"));
}

function zoom(factor) {
  look(view.last * factor, view.end && view.end + (view.last * (factor - 1)) / 2);
}

function redraw() {
  if (!chart) return;
  const { loop, samples } = chart;
  const pointed = cursor !== null && timeAt(canvas, chart, cursor);
  const at = samples.time.findLastIndex((time) => !pointed || time <= pointed);
  draw(canvas, chart, pointed && samples.time[at], dragFrom === null ? null : [dragFrom, cursor]);
  if (at < 0) return fill(find("#legend"), [span("quiet", "No history here.")]);
  const key = (name, label, range, unit) =>
    span(`key ${name}`, `${label} ${reading(samples[name][at], range)} ${unit}`);
  const when = `${moment(new Date(samples.time[at] * 1000))}, ${samples.mode[at] ?? "no data"}`;
  fill(find("#legend"), [
    key("pv", "PV", loop.pv_range, loop.pv_unit),
    key("setpoint", "Setpoint", loop.pv_range, loop.pv_unit),
    key("out", "Output", loop.out_limits, loop.out_unit),
    span("quiet", when),
    span("quiet push", `Sampled each ${duration(samples.step)}. Drag to zoom.`),
  ]);
}

canvas.onpointerdown = (event) => {
  dragFrom = cursor = event.offsetX;
  canvas.setPointerCapture(event.pointerId);
  redraw();
};
canvas.onpointermove = (event) => {
  cursor = event.offsetX;
  redraw();
};
canvas.onpointerup = () => {
  if (chart && dragFrom !== null && Math.abs(cursor - dragFrom) > LEAST_DRAG) {
    const ends = [dragFrom, cursor].map((x) => timeAt(canvas, chart, x));
    look(Math.abs(ends[1] - ends[0]), Math.max(...ends));
  }
  dragFrom = null;
};
canvas.onpointerleave = canvas.onpointercancel = () => {
  cursor = dragFrom = null;
  redraw();
};
canvas.ondblclick = find("#follow").onclick = () => look(view.last, null);
find("#zoom-in").onclick = () => zoom(0.5);
find("#zoom-out").onclick = () => zoom(2);
find("#earlier").onclick = () => look(view.last, (view.end ?? chart?.end) - view.last / 2);
find("#later").onclick = () => look(view.last, view.end && view.end + view.last / 2);
find("#spans").append(...spanButtons);
new ResizeObserver(redraw).observe(canvas);
