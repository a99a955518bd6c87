"""Denoise video as it plays, for `live`, `demo` and `serve`. This package is not a public interface.

    sources --> runner, which filters --> encoder --> outputs
                   ^         |
               commands    status and frames, for the window or the service

A `config` describes a camera, and its `runner` owns its state. Each of the `outputs` has a supervisor, which owns that
output's state. Frames stay in this process, on the timeline of `clock`. What may stall or crash is in child
`processes`: each connection to a server, which carries only coded packets, and the `window`.
"""
