"""Write a `Video` into a container.

`writer` does the job. `containers` and `encoders` choose the formats, `conversion` fits the frames to the encoder,
`other_streams` carries over sound and subtitles, and `losses` reports what could not be kept.
"""
