// The P, I and D parts, and the engineer's form for the gains.

import { numberIn, propose } from "./confirm.js";
import { fill, fillFacts, find, make, setBar, setText, span } from "./dom.js";
import { duration, reading } from "./format.js";

const form = find("#gains");
const fields = find(".fields", form);
const submit = find("button", form);
const chooser = find("select", form);

const PARALLEL = ["kp", "ki", "kd"];
const TIMED = ["kc", "pb", "ti", "td"];
const UNITS = { pb: "%", ti: "s", td: "s", tf: "s" };

let loop = null;
let chosenForm = null;
let numbers = {};

const inputs = () => [...fields.querySelectorAll("input")];
const edited = () => inputs().filter((input) => input.matches(".edited"));
const shown = (key) => String(numbers[key] ?? "");

export function clearTuning() {
  fields.replaceChildren();
  chosenForm = null;
}

export function showTuning(latest) {
  loop = latest;
  const { kind, form: _, ...settings } = loop.controller;
  setText(find("#kind"), `${kind}, ${loop.action}, ${duration(loop.period)}`);
  showParts(loop.parts, loop.out_limits);
  showForms(loop.gains);
  numbers = numbersIn(settings, loop.gains);
  const keys = Object.keys(numbers);
  if (String(inputs().map((input) => input.name)) !== String(keys)) {
    fields.replaceChildren(...keys.map(newField));
  }
  for (const input of inputs()) {
    input.disabled = loop.scheduled.includes(input.name);
    const text = input.disabled ? "scheduled" : shown(input.name);
    if (!input.matches(".edited") && input.value !== text) input.value = text;
  }
  form.hidden = !keys.length;
  submit.disabled = !edited().length;
  const others = Object.keys(settings).filter((key) => typeof settings[key] !== "number");
  fillFacts(find("#design"), [
    ...others.map((key) => [key, JSON.stringify(settings[key])]),
    loop.scheduled.length && ["Scheduled", loop.scheduled.join(", ")],
    loop.model && ["Model", [loop.model].flat().join("; ")],
    loop.saved.length && ["Set at run time", loop.saved.join(", ")],
  ]);
}

function showForms(gains) {
  chooser.parentElement.hidden = !gains;
  if (!gains) return;
  for (const option of chooser.options) option.disabled = !gains[option.value];
  const wanted = gains[chosenForm] ? chosenForm : gains.form;
  if (chooser.value === wanted) return;
  chooser.value = wanted;
  fields.replaceChildren(); // what was typed for one form means something else in another
}

/** The gains in the chosen form, then the controller's other numbers. No ti is null. */
function numbersIn(settings, gains) {
  const own = Object.entries(settings).filter(([, value]) => typeof value === "number");
  if (!gains) return Object.fromEntries(own);
  const inForm = { ...gains[chooser.value], tf: gains.tf ?? settings.tf ?? null };
  const keys = [...PARALLEL, ...TIMED, "tf"];
  const present = keys.filter((key) => key in inForm && (key === "ti" || inForm[key] !== null));
  return Object.fromEntries([
    ...present.map((key) => [key, inForm[key] && Number(inForm[key].toPrecision(7))]),
    ...own.filter(([key]) => !keys.includes(key)),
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
  if (name === "ti") input.placeholder = "none";
  input.oninput = () => {
    input.classList.toggle("edited", input.value !== shown(name));
    const rival = form.elements[{ kc: "pb", pb: "kc" }[name]];
    rival?.classList.remove("edited");
    if (rival) rival.value = shown(rival.name);
    submit.disabled = !edited().length;
  };
  return make("label", {}, name in UNITS ? `${name} (${UNITS[name]})` : name, input);
}

chooser.onchange = () => {
  chosenForm = chooser.value;
  fields.replaceChildren();
  showTuning(loop);
};

form.onsubmit = (event) => {
  event.preventDefault();
  const changed = edited();
  const gains = {};
  for (const input of changed) {
    const noIntegral = input.name === "ti" && !input.value.trim();
    gains[input.name] = noIntegral ? null : numberIn(input);
    if (gains[input.name] === null && !noIntegral) return;
  }
  const timed = TIMED.some((key) => key in gains);
  const changes = Object.entries(gains).map(([key, value]) => [
    TIMED.includes(key) ? `${key}, ${chooser.selectedOptions[0].text} form` : key,
    numbers[key] ?? "none",
    value ?? "none",
  ]);
  if (timed) gains.form = chooser.value;
  propose(loop.name, { gains }, changes, {
    caution: loop.model
      ? "Gains that make the loop's model unstable are refused."
      : "This loop has no model, so nothing checks that these gains are stable.",
    done: () => changed.forEach((input) => input.classList.remove("edited")),
  });
};
