"""Put rtfilter between two ffmpeg commands: python demo/ffmpeg_pipe.py INPUT OUTPUT

In a shell, this is:

    ffmpeg -i INPUT -f yuv4mpegpipe -strict -1 - | rtfilter denoise - - |
        ffmpeg -i - -i INPUT -map 0:v -map "1:a?" -c:a copy -crf 17 OUTPUT
"""

import sys
from subprocess import PIPE, Popen

source, destination = (f"file:{name}" for name in sys.argv[1:])
ffmpeg = ["ffmpeg", "-nostdin", "-loglevel", "error"]
# Y4M has no sound, so the encoder takes it from the source.
keep_audio = ["-i", source, "-map", "0:v", "-map", "1:a?", "-c:a", "copy"]

decoder = Popen([*ffmpeg, "-i", source, "-f", "yuv4mpegpipe", "-strict", "-1", "-"], stdout=PIPE)
denoiser = Popen([sys.executable, "-m", "rtfilter", "denoise", "-", "-"], stdin=decoder.stdout, stdout=PIPE)
encoder = Popen([*ffmpeg, "-i", "-", *keep_audio, "-crf", "17", destination], stdin=denoiser.stdout)
decoder.stdout.close()  # With our ends closed, each program notices when the next one quits.
denoiser.stdout.close()
statuses = [process.wait() for process in (encoder, denoiser, decoder)]
sys.exit(any(statuses))
