"""The noise map's model and one step of the filter, in plain PyTorch, so that their errors can be followed back."""

import functools
import itertools
import math

import torch
from torch import nn
from torch.nn import functional

from rtfilter.noise.bands import BANDS, SCALES, WHITE_SHARES
from rtfilter.noise.network import BOUNDS, LOOKS, OUTPUTS, WIDTH
from rtfilter.video.temporal.filtering import AFRESH, DCT_STRIDES
from rtfilter.video.temporal.plane import REGION
from rtfilter_kernels.temporal.dct import HALVING
from rtfilter_kernels.temporal.kalman import MAP_READINGS, UNIT_VARIANCE, Gains
from rtfilter_kernels.temporal.mapping.evidence import INPUTS
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, WINDOW
from rtfilter_kernels.temporal.residue import MAX_LAG

# Where the fit starts: about what Kalman's and Lee's formulas say.
FIRST_GAINS = Gains(0.5, 1.1, 0.5, 0.3, 0.005, 1.0, 1.0, 1.0, 0.1, 0.2)
FIRST_DCT_SMOOTHING, FIRST_THRESHOLD = 0.4, 3.5
NOISE, TOLERANCE, SMOOTHING, DRIFT = range(4)
CERTAIN = 1e5  # a change of so many times the noise's energy leaves no memory, and more would overflow


class Twin(nn.Module):
    def __init__(self):
        super().__init__()
        self.first = nn.Linear(INPUTS, WIDTH)
        self.looks = nn.ModuleList(nn.Linear(2 * WIDTH, WIDTH) for _ in range(LOOKS))
        self.overalls = nn.ModuleList(nn.Linear(WIDTH, WIDTH, bias=False) for _ in range(LOOKS))
        self.last = nn.Linear(INPUTS + WIDTH, OUTPUTS)
        nn.init.zeros_(self.last.weight), nn.init.zeros_(self.last.bias)
        self.log_gains = nn.Parameter(torch.tensor([FIRST_GAINS] * SCALES).log())
        # `motion` smooths otherwise, but keeps the same estimate, so it shares the constants for time.
        spatial = torch.zeros(BANDS, len(Gains._fields) - Gains._fields.index("detail_focus"))
        spatial[: len(DCT_STRIDES), 1] = math.log(FIRST_DCT_SMOOTHING)
        self.log_dct_factors = nn.Parameter(spatial)
        self.log_thresholds = nn.Parameter(torch.full([len(DCT_STRIDES)], math.log(FIRST_THRESHOLD)))

    @classmethod
    def of(cls, arrays):
        twin, tensors = cls(), {name: torch.from_numpy(array) for name, array in arrays.items()}
        spatial = (tensors["dct_gains"] / tensors["gains"])[:BANDS, -twin.log_dct_factors.shape[1] :]
        constants = {"gains": tensors["gains"], "thresholds": tensors["dct_thresholds"], "dct_factors": spatial}
        state = {f"log_{name}": constant.log() for name, constant in constants.items()}
        for name in ("first", "last"):
            state |= {f"{name}.weight": tensors[name].T, f"{name}.bias": tensors[f"{name}_bias"][0]}
        for i in range(LOOKS):
            state |= {f"looks.{i}.weight": tensors["look"][i].T, f"looks.{i}.bias": tensors["look_bias"][i, 0]}
            state[f"overalls.{i}.weight"] = tensors["overall"][i].T
        twin.load_state_dict(state)
        return twin

    def arrays(self):
        """As the runtime takes them."""
        tensors = {
            "first": self.first.weight.T,
            "first_bias": self.first.bias[None],
            "look": torch.stack([layer.weight.T for layer in self.looks]),
            "look_bias": torch.stack([layer.bias[None] for layer in self.looks]),
            "overall": torch.stack([layer.weight.T for layer in self.overalls]),
            "last": self.last.weight.T,
            "last_bias": self.last.bias[None],
            "gains": self.gains(dct=False),
            "dct_gains": self.gains(dct=True),
            "dct_thresholds": self.log_thresholds.exp(),
        }
        return {name: tensor.detach().contiguous().numpy().copy() for name, tensor in tensors.items()}

    def gains(self, *, dct):
        factors = functional.pad(self.log_dct_factors, (Gains._fields.index("detail_focus"), 0, 0, 1))
        return (self.log_gains + dct * factors).exp()

    def corrections(self, inputs):
        """From (batch, down, across, input) to (batch, kind, scale, down, across)."""
        hidden = self.first(inputs).relu()
        down, across = (_neighbours(length, clamped=True) / 3 for length in inputs.shape[1:3])
        for look, overall in zip(self.looks, self.overalls, strict=True):
            nearby = (down @ (across @ hidden).flatten(2)).view_as(hidden)
            hidden = (look(torch.cat([hidden, nearby], -1)) + overall(hidden.mean((1, 2), keepdim=True))).relu()
        bounds = torch.tensor(BOUNDS)[:, None]
        raw = self.last(torch.cat([inputs, hidden], -1))[..., : len(bounds) * SCALES].unflatten(-1, (-1, SCALES))
        return (raw / (1 + (raw / bounds).square()).sqrt()).permute(0, 3, 4, 1, 2)

    def step(self, batch, corrections, *, dct):
        """The result and the new estimate."""
        log_noise = corrections[:, NOISE] + batch.log_level.view(-1, 1, 1, 1)
        noise = log_noise.exp() * torch.from_numpy(WHITE_SHARES).view(-1, 1, 1)
        factors = corrections.exp()
        layers = noise * factors[:, TOLERANCE], noise * factors[:, SMOOTHING], factors[:, DRIFT]
        maps, gains = torch.stack(layers), [Gains(*row) for row in self.gains(dct=dct)]
        frame, past = bands_of(pyramid_of(batch.frame)), bands_of(_levels(batch.predictions, batch.frame.shape[1:], 0))
        shapes = [band.shape[-2:] for band in frame[:BANDS]]
        variances = _levels(batch.variances / UNIT_VARIANCE, batch.frame.shape[1:], 1)
        trust, doubt = batch.trust.view(-1, 1, 1), AFRESH * batch.afresh.view(-1, 1, 1)

        in_time, _, drift = _at_cells(maps[:, :, BANDS], shapes[-1], BANDS)
        change, last = frame[BANDS] - past[BANDS], gains[BANDS]
        motion = (change.square() / (in_time + NEGLIGIBLE)).clamp(max=CERTAIN)
        prior = (variances[-1] + drift * last.drift) * trust + doubt + motion * (motion * last.wariness + last.motion)
        most = MAX_LAG + (_at_cells(maps[0, :, BANDS - 1], shapes[-1], BANDS) + NEGLIGIBLE).sqrt()
        result = estimate = frame[BANDS] - (change / (prior + 1)).clamp(-most, most)

        for band in reversed(range(BANDS)):
            together = max(REGION // (MAP_READINGS * 2 ** (band + 1)), 1)
            in_time, in_space, drift = _at_cells(maps[:, :, band], shapes[band], band + 1, together)
            change = frame[band] - past[band]
            memory, variance = _update(change, variances[band], in_time, drift, trust, doubt, gains[band])
            own, coarse = frame[band] - memory[:, None] * change, enlarged(result)
            estimate = _picture(enlarged(estimate) + own)
            result = _picture(coarse + _lee_gain(own, coarse, in_space * variance, gains[band])[:, None] * own)
            if dct and band < len(DCT_STRIDES):
                left = _at_cells(maps[1, :, band], shapes[band], band + 1) * variance
                result = _shrunk(result, left * self.log_thresholds[band].exp(), DCT_STRIDES[band])
        return result, estimate


def _update(change, variance, noise, drift, trust, doubt, gains):
    share = _window(change, gains.change_focus) / (noise + NEGLIGIBLE)
    motion = (share - gains.tolerance * (1 + variance)).clamp(0, CERTAIN)
    memory = 1 / (
        1 + doubt + (variance + drift * gains.drift) * trust + motion * (gains.motion + motion * gains.wariness)
    )
    return memory, 1 + memory * (memory * (variance * (1 - trust / 2) + 0.5) - 1.5)


def _lee_gain(band, coarse, noise, gains):
    noise = noise * gains.smoothing
    slopes = (coarse[:, :2] - coarse[:, 2:].flip(1)).square().sum(1) / (WINDOW + 4 * gains.detail_focus)
    detail = (_window(band, gains.detail_focus) - noise * gains.threshold).relu() + noise * gains.grain
    detail = detail + slopes * gains.edges + NEGLIGIBLE
    return detail / (detail + noise)


def _window(quads, focus):
    """The mean energy of a sample in the 3x3 cells around each."""
    energy = quads.square().sum(1)
    return (_neighbours(energy.shape[1]) @ energy @ _neighbours(energy.shape[2]).T + focus * energy) / (
        WINDOW + 4 * focus
    )


def _shrunk(picture, threshold, stride):
    """Rows of blocks start on even and on odd columns in turn. Near the border this is only close to the kernel."""
    (height, width), removed = picture.shape[1:], 0
    padded = functional.pad(picture[:, None], (4, 4, 4, 4), mode="reflect")
    for shift in (0, 1):
        top, left = stride * (1 + (shift == 0)), 2 - shift
        spectra = functional.conv2d(padded[..., top:, left:], _BLOCKS, stride=(2 * stride, 2))
        rows = ((torch.arange(spectra.shape[2]) * 2 * stride + top - 2) // 2).clamp(0, height // 2 - 1)
        columns = (torch.arange(spectra.shape[3]) - 1).clamp(0, width // 2 - 1)
        steepness = HALVING / (threshold[:, rows][:, :, columns] + NEGLIGIBLE)
        noise = spectra * (1 - spectra.square() * steepness[:, None]).relu().square()
        back = functional.conv_transpose2d(noise, _BLOCKS, stride=(2 * stride, 2))
        removed = removed + back[:, 0, 4 - top : 4 - top + height, 4 - left : 4 - left + width]
    return picture - removed * (stride / 8)


_COSINES = functional.normalize(torch.cos((torch.arange(4) + 0.5) * torch.arange(4)[:, None] * math.pi / 4), dim=1)
_BLOCKS = torch.einsum("ay,bx->abyx", _COSINES, _COSINES).reshape(16, 1, 4, 4)[1:]  # the mean is never shrunk


def pyramid_of(picture):
    levels = [picture]
    for _ in range(BANDS):
        levels.append(_reduction(levels[-1].shape[1]) @ levels[-1] @ _reduction(levels[-1].shape[2]).T)
    return levels


def _levels(joined, shape, finest):
    shapes = [(shape[0] >> level, shape[1] >> level) for level in range(finest, SCALES)]
    parts = joined.split([math.prod(each) for each in shapes], dim=1)
    return [part.unflatten(1, each) for part, each in zip(parts, shapes, strict=True)]


def bands_of(levels):
    """Each as (batch, corner of the cell, down, across); then the residue."""
    return [*(_quads(level) - enlarged(coarser) for level, coarser in itertools.pairwise(levels)), levels[-1]]


def enlarged(level):
    height, width = level.shape[1:]
    wide = level @ _enlargement(width).T
    return (_enlargement(height) @ wide).view(-1, 2, height, 2, width).transpose(2, 3).reshape(-1, 4, height, width)


def _picture(quads):
    rows = torch.stack([quads[:, 0::2], quads[:, 1::2]], -1).flatten(3)
    return rows.transpose(1, 2).flatten(1, 2)


def _quads(picture):
    return torch.stack([picture[:, y::2, x::2] for y in (0, 1) for x in (0, 1)], 1)


def _at_cells(regions, shape, level, together=1):
    down, across = regions.shape[-2:]
    return _interpolation(shape[0], down, level, together) @ regions @ _interpolation(shape[1], across, level, 1).T


def _shifted(length, offset, *, clamped=False):
    """The matrix that takes each sample from `offset` further on."""
    places = torch.arange(length) + offset
    places = places if clamped else (length - 1) - ((length - 1) - places.abs()).abs()
    return torch.eye(length)[places.clamp(0, length - 1)]


@functools.cache
def _neighbours(length, *, clamped=False):
    return sum(_shifted(length, offset, clamped=clamped) for offset in (-1, 0, 1))


@functools.cache
def _reduction(length):
    return sum(weight / 8 * _shifted(length, offset) for offset, weight in enumerate((1, 3, 3, 1), -1))[
        ::2
    ].contiguous()


@functools.cache
def _enlargement(length):
    slope = (_shifted(length, 1) - _shifted(length, -1)) / 8
    return torch.cat([torch.eye(length) - slope, torch.eye(length) + slope])


@functools.cache
def _interpolation(cells, regions, level, together):
    places = ((torch.arange(cells) // together * together + 0.5) * 2**level / REGION - 0.5).clamp(0, regions - 1)
    return (1 - (places[:, None] - torch.arange(regions)).abs()).relu()
