// A camera's outputs, and what its Record switch has kept.

import { $, element, say, setText } from "./dom.js";

const STATES = { waiting: "Waiting", working: "Working", failed: "Failed; it is tried again", ended: "Ended" };
const GIGABYTE = 1e9;

let listed = null;

export const sizeText = (bytes) => (bytes < GIGABYTE ? `${Math.round(bytes / 1e6)} MB` : `${Number((bytes / GIGABYTE).toFixed(1))} GB`);

// While a camera is lost, its outputs get nothing new. `onRemove` is called with an output that goes to a server.
export function showOutputs({ outputs, errors }, onRemove) {
  if (errors.source) outputs = outputs.map((each) => (each.state === "working" ? { ...each, state: "waiting" } : each));
  if (listed === (listed = JSON.stringify(outputs))) return; // so that the focus stays
  $("#outputs").replaceChildren(...outputs.map((output) => row(output, onRemove)));
}

function row(output, onRemove) {
  const [item, error] = [element("li"), Object.assign(element("div"), { className: "notice" })];
  item.dataset.state = output.error ? "failed" : output.state;
  item.append(element("span", output.label), Object.assign(element("span", STATES[output.state]), { className: "hint" }));
  if (output.id) {
    const button = Object.assign(element("button", "Remove"), { type: "button", onclick: () => onRemove(output) });
    button.setAttribute("aria-label", `Remove the output ${output.label}`);
    item.append(button);
  }
  say(error, output.error);
  item.append(error);
  return item;
}

export function showKept(kept) {
  const since = kept?.since && new Date(kept.since * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  setText($("#kept"), !kept ? "" : since ? `${sizeText(kept.bytes)} kept, back to ${since}, in ${kept.folder}` : `Nothing yet in ${kept.folder}`);
}
