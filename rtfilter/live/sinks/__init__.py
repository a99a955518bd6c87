"""Where live frames go: recordings, streams, pipes, virtual cameras and snapshots.

To add a sink, write a class that fits `pipeline.Sink`, and open it in `_open_sinks` of `rtfilter.cli.live`.
"""
