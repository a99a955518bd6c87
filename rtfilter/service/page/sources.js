// The dialog in which a camera's source and name are chosen.

import { ask } from "./api.js";
import { $, say } from "./dom.js";

const LONGEST_SUGGESTION = 40;

const [dialog, form] = [$("#choosing"), $("#choosing form")];
const { device, address, user, password, title } = form.elements;
let save = null;
let isTaken = null;
let untouched = null; // the source as the dialog first showed it

// Ask for a source and a name: for a new camera, or for `camera`, which is called `name`.
// `onChosen(name, settings)` may refuse them by throwing. There are no settings if the source is as it was.
export async function chooseSource({ name, camera, nameIsTaken, onChosen }) {
  const { devices } = await ask("GET", "choices");
  [save, isTaken] = [onChosen, nameIsTaken];
  form.reset();
  device.replaceChildren(
    ...devices.map((each) => new Option(each.name, each.source)),
    new Option("A network camera", ""),
    new Option("The demo scene", "demo"),
  );
  if (camera) showSource(camera);
  password.placeholder = camera?.address?.has_password ? "As before" : "";
  $("#choosing-title").textContent = camera ? `Edit ${name}` : "Add a camera";
  $("#submit").textContent = camera ? "Save" : "Add";
  $("#renaming").hidden = !camera;
  title.value = name ?? "";
  untouched = camera && JSON.stringify(chosenSource());
  update();
  say($("#refused"), null);
  dialog.showModal();
}

function showSource(camera) {
  const source = camera.address ? "" : String(camera.settings.source ?? "The first camera");
  if (![...device.options].some((option) => option.value === source)) device.add(new Option(source));
  [device.value, address.value, user.value] = [source, camera.address?.address ?? "", camera.address?.user ?? ""];
}

function chosenSource() {
  if (device.value) return { source: device.value };
  const isLoginGone = password.placeholder && !user.value && untouched && JSON.parse(untouched).user;
  return { source: address.value.trim(), user: user.value.trim(), password: password.value || (isLoginGone ? "" : null) };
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
dialog.addEventListener("close", () => (address.value = password.value = ""));
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await save(title.value.trim() || title.placeholder, JSON.stringify(chosenSource()) === untouched ? {} : chosenSource());
    dialog.close();
  } catch (error) {
    say($("#refused"), error.message);
    $("#refused").scrollIntoView({ block: "nearest" });
  }
});
