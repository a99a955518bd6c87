// The form of a camera's settings.

import { $, all, capitalised, setText } from "./dom.js";

const percent = (value) => `${Math.round(100 * value)} %`;
const percentOrNone = (value) => (value ? percent(value) : "None");
const FORMATS = {
  strength: percent,
  "chroma-strength": percent,
  grain: percentOrNone,
  sharpen: percentOrNone,
  brighten: (value) => (value ? `+${value.toFixed(1)} stops` : "None"),
};

const form = $("#settings");
const usualMost = Object.fromEntries(Object.keys(FORMATS).map((name) => [name, Number(form.elements[name].max)]));
const inSeconds = (power) => `1/${2 ** -power} s`;
let summaries = {};
let isExposureLog2 = false;

export function offerMethods(methods) {
  summaries = methods;
  form.elements.method.replaceChildren(...Object.keys(methods).map((name) => new Option(capitalised(name), name)));
}

// Call `onChange` with the settings that the user changes, as they move.
export function listenToForm(onChange) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", ({ target }) => onChange(changeFrom(target)));
}

export function showSettings({ values, settings, address, controls, stops, needs_switch: needsSwitch }) {
  const source = String(address?.address ?? settings.source ?? "The first camera");
  const isDemo = source.trim().toLowerCase() === "demo";
  setText($("#source"), isDemo ? "The demo scene" : /^\d+$/.test(source) ? `Camera ${source}` : source);
  $("#sizing").hidden = isDemo;
  $("#switch").hidden = !needsSwitch;
  $("#trusting").hidden &&= !values["no-verify-tls"];
  setText($("#summary"), capitalised(summaries[values.method] ?? ""));
  setText($("#dark"), values.dark ? `The dark frame is ${values.dark}` : "A dark frame can be named in the settings file.");
  showControls(controls);

  // A control that the settings leave alone shows what the camera has.
  const shown = { ...values, exposure: values.exposure ?? "auto", gain: values.gain ?? controls.gain?.value };
  shown["chroma-strength"] ??= "auto";
  if (Number.isFinite(values["record-limit"])) shown["record-limit"] = `${values["record-limit"] / 1e9} GB`;
  const automatic = { brighten: stops, exposure: controls.exposure?.value, "chroma-strength": values.strength };
  for (const box of all("[data-auto]")) box.checked = shown[box.dataset.auto] === "auto";
  for (const input of all("#settings [name]")) {
    const value = shown[input.name] === "auto" ? automatic[input.name] : shown[input.name];
    if (input.type === "checkbox") input.checked = value;
    else if (input.type === "range") showSlider(input, value, shown[input.name] === "auto");
    else if (input.type === "select-one") showChoice(input, String(value ?? ""));
    else if (input !== document.activeElement) input.value = value ?? "";
  }
}

function showControls(controls) {
  isExposureLog2 = controls.exposure?.is_log2_seconds;
  for (const row of all("[data-control]")) row.hidden = !controls[row.dataset.control];
  for (const key of ["exposure", "gain"].filter((key) => controls[key])) {
    const { least, most } = controls[key]; // which a system may not tell
    Object.assign(form.elements[key], { type: least === null ? "number" : "range", min: least ?? "", max: most ?? "" });
  }
}

function showSlider(input, value, isAutomatic) {
  // The file may ask for more, but the range must not change under a finger.
  if (input.name in FORMATS && !input.matches(":active")) input.max = Math.max(usualMost[input.name], Math.ceil(value ?? 0));
  if (!(isAutomatic && input.matches(":active"))) input.value = value ?? input.min;
  const isKnown = Number.isFinite(value) && !(isAutomatic && input.name === "exposure"); // which is read only once
  const format = FORMATS[input.name] ?? (input.name === "exposure" && isExposureLog2 ? inSeconds : String);
  const text = isKnown ? format(value) : "";
  setText(input.parentElement.querySelector(".value"), text);
  input.setAttribute("aria-valuetext", isAutomatic ? "automatic" : text);
  input.classList.toggle("automatic", isAutomatic);
  input.style.setProperty("--filled", (input.value - input.min) / (input.max - input.min));
}

function showChoice(select, value) {
  select.querySelector(`.unusual:not([value="${CSS.escape(value)}"])`)?.remove();
  if (![...select.options].some((option) => option.value === value)) select.add(Object.assign(new Option(value, value), { className: "unusual" }));
  if (select.value !== value) select.value = value;
}

function changeFrom(input) {
  const automatic = input.dataset.auto;
  const auto = automatic === "chroma-strength" ? null : "auto";
  if (automatic) return { [automatic]: input.checked ? auto : Number(form.elements[automatic].value) };
  if (input.type === "checkbox") return { [input.name]: input.checked };
  if (input.value === "") return { [input.name]: null };
  return { [input.name]: Number.isNaN(Number(input.value)) ? input.value : Number(input.value) };
}
