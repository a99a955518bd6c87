"""Put rtfilter between two ffmpeg commands: python demo/ffmpeg_pipe.py INPUT OUTPUT"""

import sys
from subprocess import PIPE, Popen

source, destination = (f"file:{name}" for name in sys.argv[1:])
ffmpeg = ["ffmpeg", "-nostdin", "-loglevel", "error"]
keep = ["-c:a", "copy", "-fps_mode", "passthrough"]  # the sound, and each frame's own time

decoder = Popen([*ffmpeg, "-i", source, *keep, "-c:v", "ffv1", "-f", "matroska", "-"], stdout=PIPE)
denoiser = Popen([sys.executable, "-m", "rtfilter", "denoise", "-", "-"], stdin=decoder.stdout, stdout=PIPE)
encoder = Popen([*ffmpeg, "-i", "-", *keep, "-crf", "17", destination], stdin=denoiser.stdout)
decoder.stdout.close()  # With our ends closed, each program notices when the next one quits.
denoiser.stdout.close()
statuses = [process.wait() for process in (encoder, denoiser, decoder)]
sys.exit(any(statuses))
