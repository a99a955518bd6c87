// The form of a camera's settings.

import { $, all, capitalised, setText } from "./dom.js";

const FORMATS = {
  strength: (value) => `${Math.round(100 * value)} %`,
  brighten: (value) => (value ? `+${value.toFixed(1)} stops` : "None"),
};

const form = $("#settings");
let summaries = {};

export function offerMethods(methods) {
  summaries = methods;
  form.elements.method.replaceChildren(...Object.keys(methods).map((name) => new Option(capitalised(name), name)));
}

// Call `onChange` with the settings that the user changes, as they move.
export function listenToForm(onChange) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", ({ target }) => onChange(changeFrom(target)));
}

export function showSettings({ values, settings, controls, stops, needs_switch: needsSwitch }) {
  const source = String(settings.source ?? "The first camera");
  const isDemo = source.trim().toLowerCase() === "demo";
  setText($("#source"), isDemo ? "The demo scene" : /^\d+$/.test(source) ? `Camera ${source}` : source);
  $("#sizing").hidden = isDemo;
  $("#switch").hidden = !needsSwitch;
  $("#trusting").hidden &&= !values["no-verify-tls"];
  setText($("#summary"), capitalised(summaries[values.method] ?? ""));
  showControls(controls);

  // A control that the settings leave alone shows what the camera has.
  const shown = { ...values, exposure: values.exposure ?? "auto", gain: values.gain ?? controls.gain?.value };
  const automatic = { brighten: stops, exposure: controls.exposure?.value };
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
  for (const row of all("[data-control]")) row.hidden = !controls[row.dataset.control];
  for (const key of ["exposure", "gain"].filter((key) => controls[key])) {
    const { least, most } = controls[key]; // which only Linux tells
    Object.assign(form.elements[key], { type: least === null ? "number" : "range", min: least ?? "", max: most ?? "" });
  }
}

function showSlider(input, value, isAutomatic) {
  if (input.name in FORMATS) input.max = Math.max(input.max, Math.ceil(value ?? 0)); // the file may ask for more
  if (!(isAutomatic && input.matches(":active"))) input.value = value ?? input.min;
  const isKnown = Number.isFinite(value) && !(isAutomatic && input.name === "exposure"); // which is read only once
  const text = isKnown ? (FORMATS[input.name] ?? String)(value) : "";
  setText(input.parentElement.querySelector(".value"), text);
  input.setAttribute("aria-valuetext", isAutomatic ? "automatic" : text);
  input.classList.toggle("automatic", isAutomatic);
  input.style.setProperty("--filled", (input.value - input.min) / (input.max - input.min));
}

function showChoice(select, value) {
  if (![...select.options].some((option) => option.value === value)) select.add(new Option(value));
  if (select.value !== value) select.value = value;
}

function changeFrom(input) {
  const automatic = input.dataset.auto;
  if (automatic) return { [automatic]: input.checked ? "auto" : Number(form.elements[automatic].value) };
  if (input.type === "checkbox") return { [input.name]: input.checked };
  if (input.value === "") return { [input.name]: null };
  return { [input.name]: Number.isNaN(Number(input.value)) ? input.value : Number(input.value) };
}
