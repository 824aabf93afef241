// Draws a trend: PV and setpoint above, the output below, and a band where the loop was open.

import { clock, figure } from "./format.js";

const [LEFT, RIGHT, TOP, GAP, BOTTOM] = [72, 6, 6, 14, 22];
const UPPER_SHARE = 0.66;
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400];
const CLOSED = ["auto", "cascade"];

export function timeAt(canvas, { start, end }, x) {
  const share = (x - LEFT) / (canvas.clientWidth - LEFT - RIGHT);
  return start + (end - start) * Math.min(Math.max(share, 0), 1);
}

/** `cursor` is a time, and `selection` two places in pixels. Either may be missing. */
export function draw(canvas, { loop, samples, start, end }, cursor, selection) {
  const { clientWidth: width, clientHeight: height } = canvas;
  if (!width) return;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `12px ${style.fontFamily}`;
  const [right, bottom] = [width - RIGHT, height - BOTTOM];
  const plot = {
    pen,
    samples,
    right,
    x: (time) => LEFT + ((time - start) / (end - start)) * (right - LEFT),
    use: (name) => (pen.strokeStyle = pen.fillStyle = style.getPropertyValue(`--${name}`)),
    ticks: timeTicks(start, end, (right - LEFT) / 90),
  };
  const split = TOP + (bottom - TOP) * UPPER_SHARE;

  const measured = [...samples.pv, ...samples.setpoint];
  const upper = pane(plot, "PV and setpoint", TOP, split, scaleFor(measured, loop.pv_range));
  const lower = pane(plot, "Output", split + GAP, bottom, scaleFor(samples.out, loop.out_limits));
  bands(plot, bottom);
  limitLines(plot, lower, loop.out_limits ?? [], split + GAP, bottom);
  curve(plot, samples.setpoint, upper, "fill", [6, 4]);
  curve(plot, samples.pv, upper, "ink", []);
  curve(plot, samples.out, lower, "quiet", []);

  pen.textAlign = "center";
  plot.use("quiet");
  for (const time of plot.ticks.filter((time) => plot.x(time) < width - 28)) {
    pen.fillText(clock(new Date(time * 1000)), plot.x(time), bottom + 13);
  }
  if (cursor) pen.fillRect(plot.x(cursor), TOP, 1, bottom - TOP);
  pen.globalAlpha = 0.2;
  if (selection) pen.fillRect(selection[0], TOP, selection[1] - selection[0], bottom - TOP);
}

/** It spans at least 1 % of the range, so that a quiet loop looks quiet. */
function scaleFor(values, range) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return range ? [Math.min(...range), Math.max(...range)] : [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const middle = (low + high) / 2;
  const least = range ? Math.abs(range[1] - range[0]) / 100 : Math.abs(middle) / 100 || 0.01;
  const half = 0.6 * Math.max(high - low, least, Math.abs(middle) * 1e-6);
  return [middle - half, middle + half];
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

function timeTicks(start, end, most) {
  const step = TIME_STEPS.find((step) => (end - start) / step <= most) ?? TIME_STEPS.at(-1);
  const zone = new Date(end * 1000).getTimezoneOffset() * 60;
  return multiples(step, start - zone, end - zone).map((time) => time + zone);
}

/** Draws a pane's ground and grid, and returns where a value lies in it. */
function pane({ pen, use, x, right, ticks }, title, top, bottom, [low, high]) {
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const rough = ((high - low) * 20) / (bottom - top);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * decade >= rough) * decade;
  use("field");
  pen.fillRect(LEFT, top, right - LEFT, bottom - top);
  use("ground");
  for (const time of ticks) pen.fillRect(Math.round(x(time)), top, 1, bottom - top);
  Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
  for (const value of multiples(step, low, high)) {
    use("ground");
    pen.fillRect(LEFT, Math.round(y(value)), right - LEFT, 1);
    use("quiet");
    pen.fillText(figure(value, 8), LEFT - 6, y(value), LEFT - 22);
  }
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.textAlign = "center";
  pen.fillText(title, -(top + bottom) / 2, 7);
  pen.restore();
  use("line");
  pen.strokeRect(LEFT, top, right - LEFT, bottom - top);
  return y;
}

function bands({ pen, use, x, samples: { time, mode } }, bottom) {
  pen.textAlign = "left";
  for (let from = 0, to = 1; from < time.length; from = to++) {
    while (to < time.length && mode[to] === mode[from]) to++;
    if (CLOSED.includes(mode[from])) continue;
    const left = x(time[from]);
    const width = Math.max(x(time[to] ?? time.at(-1)) - left, 1);
    const label = mode[from] ?? "no data";
    use(label === "fault" ? "alarm" : "quiet");
    pen.globalAlpha = 0.12;
    pen.fillRect(left, TOP, width, bottom - TOP);
    pen.globalAlpha = 1;
    if (pen.measureText(label).width + 8 < width) pen.fillText(label, left + 4, TOP + 11);
  }
}

function limitLines({ pen, use, right }, y, limits, top, bottom) {
  use("quiet");
  for (const level of limits.map(y).filter((level) => top < level && level < bottom)) {
    for (let left = LEFT; left < right; left += 5) pen.fillRect(left, level, 2, 1);
    pen.fillText("limit", LEFT + 4, level - 7);
  }
}

/** A bad sample leaves a gap. */
function curve({ pen, use, x, samples }, values, y, colour, dashes) {
  use(colour);
  Object.assign(pen, { lineWidth: 1.6, lineJoin: "round" });
  pen.setLineDash(dashes);
  pen.beginPath();
  values.forEach((value, at) => {
    if (value === null) return;
    pen[at && values[at - 1] !== null ? "lineTo" : "moveTo"](x(samples.time[at]), y(value));
  });
  pen.stroke();
}
