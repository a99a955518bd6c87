"""Where live frames go: recordings, playlists, servers, pipes, HTTP viewers and the virtual camera.

`fanout` gives each frame to an `encoder` for each encoding in use, which gives its packets to a `supervisor` for each
output. That writes them to one of the `targets`, which may simply fail: the supervisor then replaces it.
"""
