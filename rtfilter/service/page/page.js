// The service's page. It shows one camera at a time, and sends each change as it is made.

import { ask, pathOf } from "./api.js";
import { $, all, element, say, setText, sleep } from "./dom.js";
import { listenToForm, offerMethods, showSettings } from "./form.js";
import { forgetPicture, hasPicture, play } from "./picture.js";
import { chooseSource } from "./sources.js";

const STATUS_EVERY_MS = 1000;
const TOAST_MS = 8000;
const NO_FIGURE = "–";

let cameras = new Map();
let chosen = null;
let outage = null; // why the service cannot be reached
let hasMethods = false;
let isSending = false;
let changeCount = 0;
let toastTimer = null;
const unsent = new Map(); // changes, by camera

// The status

async function refresh() {
  const countBefore = changeCount;
  try {
    if (!hasMethods) offerMethods((await ask("GET", "choices")).methods);
    hasMethods = true;
    const [latest, file] = await Promise.all([ask("GET", "cameras"), ask("GET", "settings-file")]);
    outage = null;
    say($("#trouble"), file.error);
    if (isSending || changeCount !== countBefore) return; // the answer may be older than the form
    cameras = new Map(Object.entries(latest));
  } catch (error) {
    outage = error.message;
    say($("#trouble"), chosen === null ? outage : null);
  }
  const remembered = sessionStorage.getItem("camera");
  if (!cameras.has(chosen)) choose(cameras.has(remembered) ? remembered : ([...cameras.keys()][0] ?? null));
  show();
}

function choose(name) {
  chosen = name;
  if (name !== null) sessionStorage.setItem("camera", name);
  document.title = name === null ? "rtfilter" : `${name} – rtfilter`;
  $("#address").hidden = $("#trusting").hidden = true;
  $("#copied").textContent = "";
  forgetPicture();
  playChosen();
}

// A page that is not seen lets the camera go.
const playChosen = () => play(document.hidden ? null : chosen, show);

function stateOf({ state, errors }) {
  if (outage) return "Unknown";
  if (state === "connecting") return errors.source ? "No picture" : "Starting";
  return state === "running" ? "Running" : "Off";
}

function show() {
  showTabs();
  $("#empty").hidden = chosen !== null || outage !== null;
  $("#camera").hidden = chosen === null;
  if (chosen === null) return;
  const camera = cameras.get(chosen);
  const figure = (value, format) => (value && !outage ? format(value) : NO_FIGURE);
  setText($("#state"), stateOf(camera));
  setText($("#rate"), figure(camera.fps, (fps) => `${fps.toFixed(fps < 5 ? 1 : 0)} fps`));
  setText($("#noise"), figure(camera.sigma, (sigma) => `${sigma.toFixed(1)} levels`));
  setText($("#load"), figure(camera.load, (load) => `${Math.round(100 * load)} %`));
  say($("#advice"), outage ? null : (camera.errors.outputs ?? camera.advice));
  say($("#no-driver"), camera.errors["virtual-camera"]);
  $("#settings").inert = outage !== null;
  showSettings(camera);
  showWhyNoPicture(camera.errors.source, camera.is_untrusted);
}

function showTabs() {
  const [nav, names] = [$("#cameras"), [...cameras.keys()]];
  if (names.join("/") !== [...nav.children].map((tab) => tab.textContent).join("/")) {
    nav.replaceChildren(...names.map((name) => element("button", name)));
  }
  for (const tab of nav.children) {
    tab.title = tab.dataset.state = stateOf(cameras.get(tab.textContent));
    tab.setAttribute("aria-current", tab.textContent === chosen);
  }
}

function showWhyNoPicture(error, isUntrusted) {
  if (outage || error) forgetPicture();
  $("#waiting").hidden = hasPicture();
  $("#stage").hidden = !hasPicture();
  $("#waiting").classList.toggle("busy", !(outage || error));
  setText($("#headline"), outage ? "No connection" : error ? "No picture" : "Starting the camera");
  say($("#reason"), outage ?? error);
  $("#remedies").hidden = outage !== null || !error;
  $("#trust").hidden = !isUntrusted;
}

// Changes

// A slider gives changes faster than they can be saved. Those that come meanwhile are sent together.
async function change(changes) {
  changeCount += 1;
  Object.assign(cameras.get(chosen).values, changes);
  unsent.set(chosen, { ...unsent.get(chosen), ...changes });
  show();
  if (isSending) return;
  isSending = true;
  for (const [name, body] of unsent) {
    unsent.delete(name);
    await reporting(() => ask("PATCH", pathOf(name), body));
  }
  isSending = false;
  changeCount += 1;
}

async function reporting(work) {
  clearTimeout(toastTimer);
  say($("#toast"), await work().then(() => null, (error) => error.message));
  toastTimer = setTimeout(() => say($("#toast"), null), TOAST_MS);
}

async function save(method, name, settings) {
  const saved = await ask(method, pathOf(name), settings);
  cameras.set(name, saved);
  changeCount += 1;
  choose(name);
  show();
}

async function add(name, source) {
  if (cameras.has(name)) throw new Error("There is a camera of that name already.");
  if (/^\.*$/.test(name)) throw new Error("A name needs more than dots."); // an address could not hold it
  await save("PUT", name, { source, brighten: "auto" });
}

async function remove() {
  await ask("DELETE", pathOf(chosen));
  changeCount += 1;
  await refresh();
  $("#add").focus();
}

async function copyAddress(file) {
  const { token } = await ask("GET", "token");
  const field = Object.assign($("#address"), { hidden: false });
  field.value = new URL(`${pathOf(chosen)}/${file}?token=${encodeURIComponent(token)}`, location.href);
  const isCopied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
  if (!isCopied) field.select(); // only a page from this machine, or with TLS, may use the clipboard
  $("#copied").textContent = `${isCopied ? "Copied." : "Copy this."} Anyone who has it can see and change your cameras.`;
}

// Wiring

function onClick(selector, work) {
  for (const button of all(selector)) button.addEventListener("click", () => reporting(async () => work(button)));
}

const nameIsTaken = (name) => cameras.has(name);
onClick("#add, #add-first", () => chooseSource({ nameIsTaken, onChosen: add }));
onClick("[data-opens=source]", () => {
  const onChosen = (name, source) => save("PATCH", name, { source });
  return chooseSource({ camera: chosen, present: cameras.get(chosen).settings.source, nameIsTaken, onChosen });
});
onClick("#demo", () => add("Demo", "demo"));
onClick("#trust", () => save("PATCH", chosen, { "no-verify-tls": true }));
onClick("[data-copy]", (button) => copyAddress(button.dataset.copy));
onClick("[data-closes]", (button) => button.closest("dialog").close());
onClick("#remove", () => {
  $("#removing-title").textContent = `Remove ${chosen}?`;
  $("#removing").showModal();
});
$("#removing form").addEventListener("submit", (event) => {
  event.preventDefault();
  $("#removing").close();
  reporting(remove);
});
$("#cameras").addEventListener("click", ({ target }) => {
  if (target.matches("button") && target.textContent !== chosen) {
    choose(target.textContent);
    show();
  }
});
document.addEventListener("visibilitychange", playChosen);
listenToForm(change);

history.replaceState(null, "", location.pathname); // the token has been traded for a cookie
for (; ; await sleep(STATUS_EVERY_MS)) {
  if (!document.hidden) await refresh();
}
