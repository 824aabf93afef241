// The P, I and D parts, and the engineer's form for the gains.

import { numberIn, propose } from "./confirm.js";
import { fill, fillFacts, find, make, setBar, setText, span } from "./dom.js";
import { duration, reading } from "./format.js";

const form = find("#gains");
const fields = find(".fields", form);
const submit = find("button", form);

let loop = null;

const inputs = () => [...fields.querySelectorAll("input")];
const edited = () => inputs().filter((input) => input.matches(".edited"));

export function clearTuning() {
  fields.replaceChildren();
}

export function showTuning(latest) {
  loop = latest;
  const { kind, ...settings } = loop.controller;
  const keys = Object.keys(settings).filter((key) => typeof settings[key] === "number");
  setText(find("#kind"), `${kind}, ${loop.action}, ${duration(loop.period)}`);
  showParts(loop.parts, loop.out_limits);
  if (String(inputs().map((input) => input.name)) !== String(keys)) {
    fields.replaceChildren(...keys.map(newField));
  }
  for (const input of inputs()) {
    input.disabled = loop.scheduled.includes(input.name);
    const text = input.disabled ? "scheduled" : String(settings[input.name]);
    if (!input.matches(".edited") && input.value !== text) input.value = text;
  }
  form.hidden = !keys.length;
  submit.disabled = !edited().length;
  const others = Object.keys(settings).filter((key) => !keys.includes(key));
  fillFacts(find("#design"), [
    ...others.map((key) => [key, JSON.stringify(settings[key])]),
    loop.scheduled.length && ["Scheduled", loop.scheduled.join(", ")],
    loop.model && ["Model", [loop.model].flat().join("; ")],
    loop.saved.length && ["Set at run time", loop.saved.join(", ")],
  ]);
}

function showParts(parts, limits) {
  const least = limits ? (limits[1] - limits[0]) / 10 : 1;
  const scale = Math.max(least, ...Object.values(parts).map(Math.abs));
  const row = ([name, value]) => [
    span("quiet", name.toUpperCase()),
    setBar(make("div", { className: "bar centred" }), value / scale),
    span("number", reading(value, [0, scale])),
  ];
  fill(find("#parts"), Object.entries(parts).flatMap(row));
}

function newField(name) {
  const input = make("input", { name, inputMode: "decimal", autocomplete: "off" });
  input.oninput = () => {
    input.classList.toggle("edited", input.value !== String(loop.controller[name]));
    submit.disabled = !edited().length;
  };
  return make("label", {}, name, input);
}

form.onsubmit = (event) => {
  event.preventDefault();
  const changed = edited();
  const gains = {};
  for (const input of changed) {
    gains[input.name] = numberIn(input);
    if (gains[input.name] === null) return;
  }
  const changes = Object.entries(gains).map(([key, value]) => [key, loop.controller[key], value]);
  propose(loop.name, { gains }, changes, {
    caution: loop.model
      ? "Gains that make the loop's model unstable are refused."
      : "This loop has no model, so nothing checks that these gains are stable.",
    done: () => changed.forEach((input) => input.classList.remove("edited")),
  });
};
