// The dialog in which a camera's source is chosen.

import { ask } from "./api.js";
import { $, say } from "./dom.js";

const LONGEST_SUGGESTION = 40;

const [dialog, form] = [$("#choosing"), $("#choosing form")];
const { device, address, title } = form.elements;
let save = null;
let isTaken = null;

// Ask for a source, and for a name unless `camera` is given. `onChosen(name, source)` may refuse them by throwing.
export async function chooseSource({ camera, present, nameIsTaken, onChosen }) {
  const { devices } = await ask("GET", "choices");
  [save, isTaken] = [onChosen, nameIsTaken];
  form.reset();
  device.replaceChildren(
    ...devices.map(({ name, source }) => new Option(name, source)),
    new Option("A network camera", ""),
    new Option("The demo scene", "demo"),
  );
  if (String(present).includes("://")) device.value = "";
  $("#choosing-title").textContent = camera ? `The source of ${camera}` : "Add a camera";
  $("#submit").textContent = camera ? "Save" : "Add";
  $("#naming").hidden = Boolean(camera);
  title.value = camera ?? "";
  update();
  say($("#refused"), null);
  dialog.showModal();
}

function suggestedName() {
  let name = device.value === "demo" ? "Demo" : device.value ? device.selectedOptions[0].text : "Network camera";
  name = name.split(/[:/]/)[0].slice(0, LONGEST_SUGGESTION).trim() || "Camera";
  for (let number = 1; ; number += 1) {
    const numbered = number === 1 ? name : `${name} ${number}`;
    if (!isTaken(numbered)) return numbered;
  }
}

function update() {
  $("#by-address").hidden = device.value !== "";
  address.required = device.value === "";
  title.placeholder = suggestedName();
}

device.addEventListener("change", update);
dialog.addEventListener("close", () => (address.value = "")); // it may hold a password
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await save(title.value.trim() || title.placeholder, device.value || address.value.trim());
    dialog.close();
  } catch (error) {
    say($("#refused"), error.message);
  }
});
