// The service's page. It shows one camera at a time, and sends each change as it is made.

import { ask, pathOf, request } from "./api.js";
import { $, all, capitalised, element, say, setText, sleep } from "./dom.js";
import { listenToForm, offerMethods, showSettings } from "./form.js";
import { showKept, showOutputs, sizeText } from "./outputs.js";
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
let kept = null; // the chosen camera's recordings
const dismissed = new Set(); // advice, with its camera's name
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
    setText($("#settings-file"), file.path);
    if (isSending || changeCount !== countBefore) return; // the answer may be older than the form
    if (chosen !== null && !Object.hasOwn(latest, chosen)) {
      if ($("#settings input:active")) return; // or the rest of a drag would change the next camera
      for (const dialog of all("dialog")) dialog.close();
      toast(`There is no camera ${chosen} any more.`);
    }
    cameras = new Map(Object.entries(latest));
  } catch (error) {
    outage = error.message;
    say($("#trouble"), chosen === null ? outage : null);
  }
  const remembered = sessionStorage.getItem("camera");
  if (!cameras.has(chosen)) choose(cameras.has(remembered) ? remembered : ([...cameras.keys()][0] ?? null));
  show();
}

// This reads the disk, which may be slow, so nothing else waits for it.
async function refreshKept() {
  const name = chosen;
  const answer = name !== null && (await ask("GET", `${pathOf(name)}/recordings`).catch(() => null));
  if (name === chosen) showKept((kept = answer));
}

function choose(name) {
  chosen = name;
  if (name !== null) sessionStorage.setItem("camera", name);
  document.title = name === null ? "rtfilter" : `${name} – rtfilter`;
  $("#address").hidden = $("#trusting").hidden = true;
  $("#copied").textContent = "";
  showKept((kept = null));
  forgetPicture();
  playChosen();
}

// A page that is not seen lets the camera go.
const playChosen = () => play(document.hidden ? null : chosen, show);

function stateOf({ state, errors }) {
  if (outage) return "Unknown";
  if (state === "connecting") return errors.source ? "No picture" : "Starting";
  if (errors.outputs || errors["virtual-camera"]) return "Output failed";
  return state === "running" ? "Running" : "Off";
}

function show() {
  showTabs();
  $("#empty").hidden = chosen !== null || outage !== null;
  $("#camera").hidden = chosen === null;
  $("#advising").hidden ||= chosen === null;
  if (chosen === null) return;
  const camera = cameras.get(chosen);
  const figure = (value, format) => (value && !outage ? format(value) : NO_FIGURE);
  setText($("#state"), stateOf(camera));
  setText($("#rate"), figure(camera.fps, (fps) => `${fps.toFixed(fps < 5 ? 1 : 0)} fps`));
  const isStated = camera.values.sigma !== null; // and so is not measured
  setText($("#noise"), isStated ? `Set to ${camera.values.sigma}` : figure(camera.sigma, (sigma) => `${sigma.toFixed(1)} levels`));
  setText($("#load"), figure(camera.load, (load) => `${Math.round(100 * load)} %`));
  setText($("#running"), figure(camera.fps && camera.method, capitalised));
  const advice = outage ? null : (camera.errors.outputs ?? camera.advice);
  say($("#advice"), advice);
  $("#advising").hidden = !advice || dismissed.has(`${chosen}/${advice}`);
  $("#dismiss").hidden = Boolean(camera.errors.outputs);
  say($("#no-driver"), camera.errors["virtual-camera"]);
  showOutputs(camera, (output) => reporting(() => removeOutput(chosen, output)));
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
    const [was, is] = [tab.getAttribute("aria-current") === "true", tab.textContent === chosen];
    tab.setAttribute("aria-current", is);
    if (is && !was) nav.scrollLeft += tab.getBoundingClientRect().left - nav.getBoundingClientRect().left;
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
  const [name, limit] = [chosen, parseFloat(changes["record-limit"]) * 1e9];
  if (limit < kept?.bytes) {
    const consequence = `The oldest ${sizeText(kept.bytes - limit)} of its recordings are then deleted.`;
    if (!(await confirmed(`Keep only ${changes["record-limit"]} of ${name}?`, consequence, "Delete them"))) return;
  }
  changeCount += 1;
  Object.assign(cameras.get(name).values, changes);
  unsent.set(name, { ...unsent.get(name), ...changes });
  show();
  if (isSending) return;
  isSending = true;
  for (const [each, body] of unsent) {
    unsent.delete(each);
    await reporting(() => ask("PATCH", pathOf(each), body));
  }
  isSending = false;
  changeCount += 1;
}

function toast(message) {
  clearTimeout(toastTimer);
  say($("#toast"), message);
  toastTimer = setTimeout(() => say($("#toast"), null), TOAST_MS);
}

const reporting = (work) => work().catch((error) => toast(error.message));

// Return whether the user agrees. The dialog closes by itself if its camera goes.
function confirmed(question, consequence, verb) {
  [$("#question").textContent, $("#consequence").textContent, $("#confirm").textContent] = [question, consequence, verb];
  $("#confirming").showModal();
  return new Promise((resolve) => {
    $("#confirming").onclose = () => resolve(false);
    $("#confirming form").onsubmit = (event) => {
      event.preventDefault();
      resolve(true);
      $("#confirming").close();
    };
  });
}

// Make a change at once, and show the camera as it then is.
async function save(method, name, body, { path = "", headers } = {}) {
  changeCount += 1;
  const [saved, savedName] = [await ask(method, pathOf(name) + path, body, headers), body?.name ?? name];
  changeCount += 1;
  if (savedName !== name) cameras.delete(name);
  cameras.set(savedName, saved);
  if (savedName !== chosen || body?.source) choose(savedName);
  show();
}

function checkName(name) {
  if (/^\.*$/.test(name)) throw new Error("A name needs more than dots."); // an address could not hold it
}

async function add(name, source) {
  checkName(name);
  await save("PUT", name, { ...source, brighten: "auto" }, { headers: { "If-None-Match": "*" } });
}

function edit(name) {
  const onChosen = async (newName, source) => {
    checkName(newName);
    await save("PATCH", name, { ...source, name: newName });
  };
  return chooseSource({ name, camera: cameras.get(name), nameIsTaken, onChosen });
}

async function remove(name) {
  const records = cameras.get(name).outputs.some((output) => output.records);
  const consequence = `${records ? "It is recording, and that stops. " : ""}Its settings are deleted. Its recordings stay.`;
  if (!(await confirmed(`Remove ${name}?`, consequence, "Remove"))) return;
  changeCount += 1;
  await ask("DELETE", pathOf(name));
  changeCount += 1;
  choose(null);
  await refresh();
  $("#add").focus();
}

async function removeOutput(name, { id, label }) {
  if (await confirmed(`Stop sending to ${label}?`, "If that server records the camera, its recording stops.", "Remove")) {
    await save("DELETE", name, undefined, { path: `/outputs/${id}` });
  }
}

function addOutput(name) {
  const form = $("#sending form");
  say($("#unsent"), null);
  form.onsubmit = (event) => {
    event.preventDefault();
    const saving = save("POST", name, { address: form.elements.address.value }, { path: "/outputs" });
    saving.then(() => $("#sending").close(), (error) => say($("#unsent"), error.message));
  };
  $("#sending").onclose = () => form.reset(); // it may hold a key
  $("#sending").showModal();
}

async function snapshot(name) {
  const href = URL.createObjectURL(await (await request(`${pathOf(name)}/frame.jpg`)).blob());
  const time = new Date().toLocaleString("sv").replaceAll(":", "."); // Sweden writes dates so that they sort
  Object.assign(element("a"), { href, download: `${name} ${time}.jpg` }).click();
  setTimeout(() => URL.revokeObjectURL(href), TOAST_MS);
}

async function copyAddress(file) {
  const { token } = await ask("GET", "token");
  const field = Object.assign($("#address"), { hidden: false });
  field.value = new URL(`${pathOf(chosen)}/${file}?token=${encodeURIComponent(token)}`, location.href);
  const isCopied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
  if (!isCopied) field.select(); // only a page from this machine, or with TLS, may use the clipboard
  $("#copied").textContent = `${isCopied ? "Copied." : "Copy this."} Anyone who has it can see and change your cameras.`;
  $("#copied").scrollIntoView({ block: "nearest" });
}

// Wiring

function onClick(selector, work) {
  for (const button of all(selector)) button.addEventListener("click", () => reporting(async () => work(button)));
}

const nameIsTaken = (name) => cameras.has(name);
onClick("#add, #add-first", () => chooseSource({ nameIsTaken, onChosen: add }));
onClick("[data-opens=source]", () => edit(chosen));
onClick("#demo", () => add("Demo", { source: "demo" }));
onClick("#trust", () => save("PATCH", chosen, { "no-verify-tls": true }));
onClick("[data-copy]", (button) => copyAddress(button.dataset.copy));
onClick("#remove", () => remove(chosen));
onClick("#send", () => addOutput(chosen));
onClick("#snapshot", () => snapshot(chosen));
onClick("#dismiss", () => dismissed.add(`${chosen}/${cameras.get(chosen).advice}`) && show());
for (const button of all("[data-closes]")) button.addEventListener("click", () => button.closest("dialog").close());
$("#cameras").addEventListener("click", ({ target }) => {
  if (target.matches("button") && target.textContent !== chosen) {
    choose(target.textContent);
    show();
  }
});
document.addEventListener("visibilitychange", playChosen);
listenToForm(change);

history.replaceState(null, "", location.pathname); // the token has been traded for a cookie
await Promise.all([refresh, refreshKept].map(async (work) => {
  for (; ; await sleep(STATUS_EVERY_MS)) if (!document.hidden) await work();
}));
