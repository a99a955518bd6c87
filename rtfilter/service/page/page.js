// The service's page. It shows one camera at a time, and sends each change as it is made.

const STATUS_EVERY_MS = 1000;
const DEFAULTS = { method: "temporal", strength: 1, brighten: 0 };
const STATES = { idle: "Off", connecting: "Connecting", running: "Running" };
const FORMATS = {
  strength: (value) => `${Math.round(100 * value)} %`,
  brighten: (value) => (Number(value) ? `${Number(value).toFixed(1)} stops` : "none"),
};

const $ = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const pathOf = (name) => `cameras/${encodeURIComponent(name)}`;

const form = $("#settings");
let cameras = {};
let chosen = null;
let methods = {};
let picture = null; // the original above the filtered one
let unsent = {}; // by camera
let isSending = false;
let changeCount = 0;

function say(element, text) {
  element.hidden = !text;
  if (element.textContent !== (text ?? "")) element.textContent = text ?? "";
}

async function ask(method, path, body) {
  const response = await fetch(`api/${path}`, { method, body: body && JSON.stringify(body) });
  const answer = response.status === 204 ? null : await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.error ?? response.statusText);
  return answer;
}

// The status

async function refresh() {
  const countBefore = changeCount;
  const latest = await ask("GET", "cameras");
  if (isSending || changeCount !== countBefore) return; // the answer may be older than the form
  cameras = latest;
  if (!Object.hasOwn(cameras, chosen)) choose(Object.keys(cameras)[0] ?? null);
  show();
}

function choose(name) {
  chosen = name;
  picture = null;
  sessionStorage.setItem("camera", name ?? "");
  $("#waiting").hidden = false;
  $("#address").hidden = true;
  $("#copied").textContent = "";
}

function show() {
  showTabs();
  $("#empty").hidden = chosen !== null;
  $("#camera").hidden = chosen === null;
  if (chosen === null) return;
  const camera = cameras[chosen];
  const figure = (value, format) => (value === null ? "–" : format(value));
  $("#state").textContent = STATES[camera.state];
  $("#rate").textContent = figure(camera.fps, (fps) => `${fps.toFixed(0)} fps`);
  $("#noise").textContent = figure(camera.sigma, (sigma) => `${sigma.toFixed(1)} levels`);
  $("#load").textContent = figure(camera.load, (load) => `${Math.round(100 * load)} %`);
  $("#waiting").textContent = camera.error ? "No picture" : "Starting the camera…";
  if (camera.state !== "running") $("#waiting").hidden = false;
  say($("#advice"), camera.error ? camera.error[0].toUpperCase() + camera.error.slice(1) : camera.advice);
  $("#switch").hidden = !camera.needs_switch;
  showControls(camera.controls);
  showSettings({ ...DEFAULTS, exposure: "auto", gain: camera.controls.gain?.value, ...camera.settings });
}

function showTabs() {
  const names = Object.keys(cameras);
  const nav = $("#cameras");
  if (names.join("/") !== [...nav.children].map((tab) => tab.textContent).join("/")) {
    nav.replaceChildren(...names.map((name) => Object.assign(document.createElement("button"), { textContent: name })));
  }
  for (const tab of nav.children) {
    const { state } = cameras[tab.textContent];
    tab.dataset.state = state;
    tab.title = STATES[state];
    tab.setAttribute("aria-current", tab.textContent === chosen);
  }
}

function showControls(controls) {
  $("#controls").hidden = !Object.keys(controls).length;
  for (const label of all("[data-control]")) label.hidden = !controls[label.dataset.control];
  for (const key of ["exposure", "gain"].filter((key) => controls[key])) {
    const { least, most } = controls[key];
    Object.assign(form.elements[key], { type: least === null ? "number" : "range", min: least ?? "", max: most ?? "" });
  }
}

function showSettings(settings) {
  for (const input of all("#settings [name]")) {
    const value = settings[input.name];
    if (input.type === "checkbox") input.checked = Boolean(value);
    else if (value !== "auto" && !(input.type === "number" && input === document.activeElement)) input.value = value ?? "";
    const output = input.parentElement.querySelector(".value");
    if (output) output.textContent = value === "auto" ? "automatic" : (FORMATS[input.name] ?? String)(value ?? "");
  }
  for (const box of all("[data-auto]")) box.checked = settings[box.dataset.auto] === "auto";
  $("#summary").textContent = methods[settings.method] ?? "";
}

// Changes

function changeFrom(input) {
  const automatic = input.dataset.auto;
  if (automatic) return { [automatic]: input.checked ? "auto" : Number(form.elements[automatic].value) };
  if (input.type === "checkbox") return { [input.name]: input.checked };
  if (input.name === "method") return { method: input.value };
  return { [input.name]: input.value === "" ? null : Number(input.value) };
}

// A slider gives changes faster than they can be saved. Those that come meanwhile are sent together.
async function change(name, changes) {
  changeCount += 1;
  Object.assign(cameras[name].settings, changes);
  unsent = { ...unsent, [name]: { ...(Object.hasOwn(unsent, name) && unsent[name]), ...changes } };
  show();
  if (isSending) return;
  isSending = true;
  while (Object.keys(unsent).length) {
    const batch = Object.entries(unsent);
    unsent = {};
    for (const [camera, body] of batch) await reporting(() => ask("PATCH", pathOf(camera), body));
  }
  isSending = false;
  changeCount += 1;
}

async function reporting(work, place = $("#problem")) {
  try {
    await work();
    say(place, null);
  } catch (error) {
    say(place, error.message);
  }
}

async function add(name, source) {
  if (Object.hasOwn(cameras, name)) throw new Error("There is a camera of that name already.");
  const added = await ask("PUT", pathOf(name), { source, brighten: "auto" });
  changeCount += 1;
  cameras = { ...cameras, [name]: added };
  choose(name);
  show();
}

async function copyAddress(file) {
  const { token } = await ask("GET", "token");
  const field = Object.assign($("#address"), { hidden: false });
  field.value = new URL(`${pathOf(chosen)}/${file}?token=${encodeURIComponent(token)}`, location.href);
  field.select();
  const isCopied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
  $("#copied").textContent = `${isCopied ? "Copied." : "Copy this."} Anyone who has it can see and change your cameras.`;
}

async function openAdding() {
  const { devices } = await ask("GET", "choices");
  const isUnique = (name) => name && devices.filter((device) => device.name === name).length === 1;
  const fields = $("#adding form").elements;
  $("#adding form").reset();
  fields.device.replaceChildren(
    ...devices.map(({ name, number }) => new Option(name || `Camera ${number}`, isUnique(name) ? name : number)),
    new Option("A network camera, by its address", ""),
    new Option("The demo scene", "demo"),
  );
  fields.device.dispatchEvent(new Event("change"));
  say($("#refused"), null);
  $("#adding").showModal();
}

// The picture

function draw() {
  const share = $("#divider").value / 100;
  $("#stage").style.setProperty("--split", `${100 * share}%`);
  if (!picture) return;
  const canvas = $("#picture");
  const [width, height] = [picture.width, picture.height / 2];
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const [context, left] = [canvas.getContext("2d"), Math.round(share * width)];
  context.drawImage(picture, 0, height, width, height, 0, 0, width, height);
  if (left) context.drawImage(picture, 0, 0, left, height, 0, 0, left, height);
}

// Each request waits for the next frame, so a slow link skips some, and a hidden page lets the camera go.
async function play() {
  for (;;) {
    const name = chosen;
    if (name === null || document.hidden) {
      await sleep(200);
      continue;
    }
    const aborter = new AbortController();
    const watch = setInterval(() => chosen === name || aborter.abort(), 100);
    try {
      const response = await fetch(`${pathOf(name)}/frame.jpg?view=both`, { signal: aborter.signal });
      const next = await createImageBitmap(await response.blob());
      picture?.close();
      picture = chosen === name ? next : null;
      $("#waiting").hidden = picture !== null;
      draw();
    } catch {
      await sleep(chosen === name ? 500 : 0); // the status says why
    } finally {
      clearInterval(watch);
    }
  }
}

async function watchStatus() {
  for (let wasLost = false; ; await sleep(STATUS_EVERY_MS)) {
    if (document.hidden) continue;
    const error = await refresh().then(() => null, (failure) => failure);
    const advice = error instanceof TypeError ? "The service does not answer. Is rtfilter serve still running?" : error?.message;
    if (error || wasLost) say($("#problem"), advice);
    wasLost = Boolean(error);
  }
}

// Wiring

form.addEventListener("input", ({ target }) => change(chosen, changeFrom(target)));
form.addEventListener("submit", (event) => event.preventDefault());
$("#divider").addEventListener("input", draw);
$("#cameras").addEventListener("click", ({ target }) => {
  if (target.matches("button") && target.textContent !== chosen) {
    choose(target.textContent);
    show();
  }
});
for (const button of all("[data-copy]")) button.addEventListener("click", () => reporting(() => copyAddress(button.dataset.copy)));
$("#remove").addEventListener("click", () => {
  if (confirm(`Remove ${chosen} and its settings?`)) reporting(() => ask("DELETE", pathOf(chosen)).then(refresh));
});
$("#demo").addEventListener("click", () => reporting(() => add("Demo", "demo")));
$("#add").addEventListener("click", () => reporting(openAdding));
$("#cancel").addEventListener("click", () => $("#adding").close());
$("#adding [name=device]").addEventListener("change", ({ target }) => {
  $("#by-address").hidden = target.value !== "";
  target.form.elements.address.required = target.value === "";
});
$("#adding form").addEventListener("submit", (event) => {
  event.preventDefault();
  const { title, device, address } = event.target.elements;
  reporting(async () => {
    await add(title.value.trim(), device.value || address.value.trim());
    $("#adding").close();
    address.value = ""; // it may hold a password
  }, $("#refused"));
});

history.replaceState(null, "", location.pathname); // the token has been traded for a cookie
chosen = sessionStorage.getItem("camera") || null;
await reporting(async () => {
  ({ methods } = await ask("GET", "choices"));
  form.elements.method.replaceChildren(...Object.keys(methods).map((name) => new Option(name)));
  await refresh();
});
watchStatus();
play();
