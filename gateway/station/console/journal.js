import { getJournal } from "./api.js";
import { make, span } from "./dom.js";
import { moment } from "./format.js";

/** A journal that cannot be read says so, and does not make the live values stale. */
export async function journalItems(query) {
  try {
    const { entries } = await getJournal(query);
    return entries.length ? entries.map(item) : [note("No entries yet.")];
  } catch (refusal) {
    return [note(refusal.message)];
  }
}

const note = (text) => make("li", { className: "quiet" }, text);

function item({ time, kind, message }) {
  const when = make("time", { dateTime: time }, moment(new Date(time)));
  return make("li", {}, when, span(kind === "fault" ? "mark warning" : "", message));
}
