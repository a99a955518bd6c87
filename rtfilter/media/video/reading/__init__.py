"""Read a video file or stream: `demuxing` gives its packets, and `decoding` turns them into a `Video`.

`extras` names what else is in the file.
"""
