export const UNKNOWN = "–";

export function figure(value, digits = 5) {
  return value === null ? UNKNOWN : String(Number(value.toPrecision(digits)));
}

/** The range fixes the decimals, so that a changing value does not jump about. */
export function reading(value, range) {
  if (value === null || Math.abs(value) >= 1e9) return figure(value);
  const size = range ? Math.abs(range[1] - range[0]) : Math.max(Math.abs(value), 1);
  const decimals = Math.max(4 - Math.round(Math.log10(size)), 0);
  return decimals > 8 ? figure(value) : value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
}

export function shareOf(value, range) {
  return value === null || !range ? null : (value - range[0]) / (range[1] - range[0]);
}

export function duration(seconds) {
  if (seconds > 0 && seconds < 1) return `${figure(seconds * 1000, 3)} ms`;
  if (seconds < 120) return `${figure(seconds, 3)} s`;
  return seconds < 7200 ? `${figure(seconds / 60, 3)} min` : `${figure(seconds / 3600, 3)} h`;
}

const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

export const clock = (date) => TIME.format(date);

export function moment(date) {
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? clock(date) : `${DAY.format(date)} ${clock(date)}`;
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
