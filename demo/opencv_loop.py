"""Denoise inside your own OpenCV loop: python opencv_loop.py [camera index, file or URL]. Q quits."""

import sys

import cv2

from rtfilter import Denoiser

source = sys.argv[1] if len(sys.argv) > 1 else "0"
capture = cv2.VideoCapture(int(source) if source.isdecimal() else source)
if not capture.isOpened():
    sys.exit("Cannot open the source; give a camera index, a video file or a stream URL.")

denoiser = Denoiser()  # one for each stream: it remembers the noise level and the earlier frames
while True:
    succeeded, frame = capture.read()
    if not succeeded:
        break
    clean = denoiser(frame)
    cv2.imshow("before | after", cv2.hconcat([frame, clean]))
    if cv2.waitKey(1) == ord("q"):
        break

capture.release()
cv2.destroyAllWindows()
print(f"Noise found: {denoiser.noise}")
