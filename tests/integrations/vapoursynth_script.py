"""Run one check of the VapourSynth filter, in a Python that has VapourSynth. The argument names it."""

import sys

import numpy as np
import vapoursynth as vs

from rtfilter import Denoiser
from rtfilter.integrations.vapoursynth import denoise


def noisy_clip(length, video_format=vs.YUV420P8, texture=0):
    blank = vs.core.std.BlankClip(width=64, height=48, length=length, format=video_format)
    white = 1 if blank.format.sample_type == vs.FLOAT else 2**blank.format.bits_per_sample

    def draw(n, f):
        frame, random = f.copy(), np.random.default_rng(n)
        frame.props["Number"] = n
        for index in range(frame.format.num_planes):
            plane = np.asarray(frame[index])
            scene = np.random.default_rng(length).normal(0.4, texture, plane.shape)
            plane[...] = random.normal(scene, 0.03) * white
        return frame

    return blank.std.ModifyFrame(blank, draw)


def planes(frame):
    return tuple(np.array(frame[index]) for index in range(frame.format.num_planes))


def threads():
    for method, count in (("temporal", 1), ("temporal", 16), ("best", 4)):
        vs.core.num_threads = count
        clip = noisy_clip(150)
        expected = list(Denoiser(method).map(map(planes, clip.frames())))
        np.testing.assert_equal([planes(frame) for frame in denoise(clip, method).frames()], expected)


def threads_after_a_seek():
    """The first request is for a frame whose successors, if they came first, would start a run elsewhere."""
    runs = []
    for count in (1, 8, 32, 32):
        vs.core.num_threads = count
        runs.append([planes(frame) for frame in denoise(noisy_clip(250))[207:].frames()])
        np.testing.assert_equal(runs[-1], runs[0])


def formats():
    for video_format in (vs.GRAY8, vs.YUV422P10, vs.RGB24, vs.YUV444PS):
        clip = noisy_clip(5, video_format)
        frame = denoise(clip, strength=1.5).get_frame(4)
        assert (frame.format.id, frame.props["Number"]) == (video_format, 4)
        for clean, noisy in zip(planes(frame), planes(clip.get_frame(4)), strict=True):
            assert clean.std() < 0.3 * noisy.std() and abs(clean.mean() / noisy.mean() - 1) < 0.01


def fields():
    clip = noisy_clip(5)
    expected = list(Denoiser(interlaced=True).map(map(planes, clip.frames())))
    np.testing.assert_equal([planes(frame) for frame in denoise(clip.std.SetFieldBased(2)).frames()], expected)


def seek():
    vs.core.num_threads = 2
    clip = noisy_clip(400, texture=0.03)  # which only time can tell from the noise
    scene = np.mean([planes(frame)[0] for frame in clip.frames()], axis=0)
    played = [planes(frame)[0] for frame in denoise(clip, strength=0.8).frames()]
    errors = np.std(played - scene, axis=(1, 2))
    seeking = denoise(clip, strength=0.8)
    numbers = 300, 150, 399, 250, 120, 350
    assert np.mean([np.std(planes(seeking.get_frame(n))[0] - scene) / errors[n] for n in numbers]) < 1.15
    np.testing.assert_equal(planes(seeking.get_frame(3))[0], played[3])
    assert errors[0] > 1.3 * errors[150]  # so a fresh start would show


def refusals():
    varying = vs.core.std.Splice([noisy_clip(1), noisy_clip(1, vs.GRAY8)], mismatch=True)
    for arguments, cause in (((varying,), "varies"), ((noisy_clip(1), "bets"), "bets"), (("tape.mkv",), "not str")):
        try:
            denoise(*arguments)
        except (ValueError, TypeError) as error:
            assert cause in str(error)
        else:
            raise AssertionError(f"nothing was refused for {cause}")


globals()[sys.argv[1]]()
