// Small helpers for the document. All text goes in as text, never as markup.

export const $ = (selector) => document.querySelector(selector);
export const all = (selector) => [...document.querySelectorAll(selector)];
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

// Text that has not changed is left alone, so that it stays selected and is not read out again.
export function setText(place, text) {
  if (place.textContent !== text) place.textContent = text;
}

// Show one of the service's messages, or hide the place if there is none. Commands are indented, or in backticks.
export function say(place, message) {
  place.hidden = !message;
  if (place.dataset.message === (message ?? "")) return;
  place.dataset.message = message ?? "";
  place.replaceChildren(...(message?.split("\n") ?? []).map(paragraph));
}

function paragraph(line) {
  if (line.startsWith("  ")) return element("pre", line.trim());
  const startsWithWord = /^[a-z]+:? /.test(line);
  const sentence = (startsWithWord ? capitalised(line) : line) + (/[.:?!]$/.test(line) ? "" : ".");
  const result = element("p");
  result.append(...sentence.split("`").map((part, index) => (index % 2 ? element("code", part) : part)));
  return result;
}
