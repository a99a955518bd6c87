"""Denoise a WebRTC video track, between two peers on this machine: python demo/aiortc_track.py"""

import asyncio

import aioice.ice
import av
import numpy as np
from aiortc import MediaStreamTrack, RTCConfiguration, RTCPeerConnection, VideoStreamTrack

from rtfilter import Denoiser

FRAMES = 30


class DenoisedTrack(MediaStreamTrack):
    """A video track that denoises another. This class is all that your own program needs."""

    kind = "video"

    def __init__(self, source):
        super().__init__()
        self.source = source
        self.denoiser = Denoiser()

    async def recv(self):
        frame = await self.source.recv()
        return await asyncio.to_thread(self.denoiser, frame)  # The event loop stays free meanwhile.


class NoisyCamera(VideoStreamTrack):
    """A stand-in camera that shows a grey wall with noise of sigma 10."""

    async def recv(self):
        frame = self.picture()
        frame.pts, frame.time_base = await self.next_timestamp()
        return frame

    def picture(self):
        planes = np.random.default_rng().normal(128, 10, (360, 320)).astype(np.uint8)
        return av.VideoFrame.from_ndarray(planes, format="yuv420p")


async def main():
    """Send a denoised track from one peer to another, and print the noise at both ends."""

    # Stay on loopback: no STUN server, and no other interface, for which aiortc has no setting.
    aioice.ice.get_host_addresses = lambda use_ipv4, use_ipv6: ["127.0.0.1"]
    sender, receiver = (RTCPeerConnection(RTCConfiguration(iceServers=[])) for _ in range(2))

    camera = NoisyCamera()
    track = DenoisedTrack(camera)
    track.denoiser.warm_up(camera.picture())  # Compile before the call starts.
    sender.addTrack(track)
    try:
        await sender.setLocalDescription(await sender.createOffer())
        await receiver.setRemoteDescription(sender.localDescription)
        await receiver.setLocalDescription(await receiver.createAnswer())
        await sender.setRemoteDescription(receiver.localDescription)

        incoming = receiver.getReceivers()[0].track
        for _ in range(FRAMES):
            frame = await asyncio.wait_for(incoming.recv(), timeout=30)
        left = frame.to_ndarray()[: frame.height].std()
        print(f"Received {FRAMES} frames. Noise at the camera: {track.denoiser.sigma:.1f}; on arrival: {left:.1f}")
    finally:
        await sender.close()
        await receiver.close()


if __name__ == "__main__":
    asyncio.run(main())
