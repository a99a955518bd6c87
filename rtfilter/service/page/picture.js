// The live picture, and the divider between before and after.

import { pathOf, request } from "./api.js";
import { $, sleep } from "./dom.js";

const RETRY_MS = 500;
const BADGE_SHARE = 0.12; // of the width; a side that is narrower has no room for its name

const [screen, stage, canvas, divider] = ["#screen", "#stage", "#picture", "#divider"].map($);
let playing = null;
let frame = null; // the original above the filtered one
let share = divider.value / 100;

export const hasPicture = () => frame !== null;

export function forgetPicture() {
  frame?.close();
  frame = null;
}

// Play a camera, or none, and call `onFirstFrame` whenever there is a picture again.
export async function play(name, onFirstFrame) {
  playing?.abort();
  if (name === null) return;
  const { signal } = (playing = new AbortController());
  // A frame is asked for when the last has come, so a slow link skips some and never lags.
  const fetchAfter = async (number) => {
    const response = await request(`${pathOf(name)}/frame.jpg?view=both&after=${number}`, { signal });
    return { number: response.headers.get("Frame-Number"), jpeg: await response.blob() };
  };
  for (let coming = fetchAfter("").catch(() => null); !signal.aborted; ) {
    const arrived = await coming;
    if (!arrived) await sleep(RETRY_MS); // the status says why
    coming = fetchAfter(arrived?.number ?? "").catch(() => null);
    const decoded = arrived && (await createImageBitmap(arrived.jpeg).catch(() => null));
    if (decoded && !signal.aborted) {
      const isFirst = !hasPicture();
      forgetPicture();
      frame = decoded;
      draw();
      if (isFirst) onFirstFrame();
    }
  }
}

function draw() {
  if (!frame) return;
  const [width, height] = [frame.width, frame.height / 2];
  if (canvas.width !== width || canvas.height !== height) {
    Object.assign(canvas, { width, height });
    screen.style.setProperty("--aspect", width / height);
  }
  const [context, left] = [canvas.getContext("2d"), Math.round(share * width)];
  context.drawImage(frame, 0, height, width, height, 0, 0, width, height);
  if (left) context.drawImage(frame, 0, 0, left, height, 0, 0, left, height);
}

function divideAt(wanted) {
  share = Math.min(1, Math.max(0, wanted));
  divider.value = 100 * share;
  stage.style.setProperty("--split", `${100 * share}%`);
  $("#before").hidden = share < BADGE_SHARE;
  $("#after").hidden = share > 1 - BADGE_SHARE;
  draw();
}

function follow({ clientX }) {
  const { left, width } = canvas.getBoundingClientRect();
  divideAt((clientX - left) / width);
}

// The range is for the keyboard. A phone would let it be dragged only by its thumb.
divider.addEventListener("input", () => divideAt(divider.value / 100));
canvas.addEventListener("pointerdown", (event) => {
  canvas.setPointerCapture(event.pointerId);
  divider.focus({ preventScroll: true });
  if (event.pointerType === "mouse") follow(event); // a finger may be about to scroll
});
canvas.addEventListener("pointermove", (event) => canvas.hasPointerCapture(event.pointerId) && follow(event));
canvas.addEventListener("mousedown", (event) => event.preventDefault()); // or the divider would lose the keys
canvas.addEventListener("click", follow);
$("#fullscreen").hidden = !document.fullscreenEnabled;
$("#fullscreen").addEventListener("click", () => (document.fullscreenElement ? document.exitFullscreen() : screen.requestFullscreen()));
divideAt(share);
