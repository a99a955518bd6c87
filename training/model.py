"""The noise network and one step of the filter in plain PyTorch, so that their errors can be back-propagated."""

import functools
import itertools
import math

import torch
from torch import nn
from torch.nn import functional

from rtfilter.temporal.kalman import DCT_STRIDES, RESET_VARIANCE
from rtfilter.temporal.network import CONTEXT_LAYERS, OUTPUT_BOUNDS, OUTPUTS, WIDTH
from rtfilter.temporal.noise_map import WHITE_SHARES
from rtfilter_kernels.temporal.dct import HALF_WEIGHT
from rtfilter_kernels.temporal.features import INPUTS
from rtfilter_kernels.temporal.kalman import MAP_READS, MAX_LAG, UNIT_VARIANCE, BandParameters
from rtfilter_kernels.temporal.pyramid import BANDS, NEGLIGIBLE, SCALES, WINDOW
from training.config import REGION

# Where the fit starts: about what Kalman's and Lee's formulas say.
FIRST_PARAMETERS = BandParameters(0.5, 1.1, 0.5, 0.3, 0.005, 1.0, 1.0, 1.0, 0.1, 0.2)
FIRST_DCT_SMOOTHING, FIRST_THRESHOLD = 0.4, 3.5
NOISE, TEMPORAL, SPATIAL, PROCESS = range(4)
MAX_MOTION = 1e5  # a change of so many times the noise's energy leaves no memory, and more would overflow


class TorchModel(nn.Module):
    """A differentiable copy of the kernels, for one kind of plane. `test_model.py` checks that they agree."""

    def __init__(self):
        super().__init__()
        self.first = nn.Linear(INPUTS, WIDTH)
        self.context_layers = nn.ModuleList(nn.Linear(2 * WIDTH, WIDTH) for _ in range(CONTEXT_LAYERS))
        self.global_layers = nn.ModuleList(nn.Linear(WIDTH, WIDTH, bias=False) for _ in range(CONTEXT_LAYERS))
        self.last = nn.Linear(INPUTS + WIDTH, OUTPUTS)
        nn.init.zeros_(self.last.weight), nn.init.zeros_(self.last.bias)
        self.log_parameters = nn.Parameter(torch.tensor([FIRST_PARAMETERS] * SCALES).log())
        # `motion` smooths otherwise, but keeps the same estimate, so it shares the constants for time.
        spatial = torch.zeros(BANDS, len(BandParameters._fields) - BandParameters._fields.index("detail_centre_weight"))
        spatial[: len(DCT_STRIDES), 1] = math.log(FIRST_DCT_SMOOTHING)
        self.log_dct_factors = nn.Parameter(spatial)
        self.log_thresholds = nn.Parameter(torch.full([len(DCT_STRIDES)], math.log(FIRST_THRESHOLD)))

    @classmethod
    def of(cls, arrays):
        """Return a model with these arrays, as `arrays` gives them."""
        model, tensors = cls(), {name: torch.from_numpy(array) for name, array in arrays.items()}
        spatial = (tensors["dct_bands"] / tensors["bands"])[:BANDS, -model.log_dct_factors.shape[1] :]
        constants = {"parameters": tensors["bands"], "thresholds": tensors["dct_thresholds"], "dct_factors": spatial}
        state = {f"log_{name}": constant.log() for name, constant in constants.items()}
        for name in ("first", "last"):
            state |= {f"{name}.weight": tensors[name].T, f"{name}.bias": tensors[f"{name}_bias"][0]}
        for i in range(CONTEXT_LAYERS):
            state |= {
                f"context_layers.{i}.weight": tensors["context"][i].T,
                f"context_layers.{i}.bias": tensors["context_bias"][i, 0],
            }
            state[f"global_layers.{i}.weight"] = tensors["global"][i].T
        model.load_state_dict(state)
        return model

    def arrays(self):
        """Return the weights as the kernels take them."""
        tensors = {
            "first": self.first.weight.T,
            "first_bias": self.first.bias[None],
            "context": torch.stack([layer.weight.T for layer in self.context_layers]),
            "context_bias": torch.stack([layer.bias[None] for layer in self.context_layers]),
            "global": torch.stack([layer.weight.T for layer in self.global_layers]),
            "last": self.last.weight.T,
            "last_bias": self.last.bias[None],
            "bands": self.band_parameters(dct=False),
            "dct_bands": self.band_parameters(dct=True),
            "dct_thresholds": self.log_thresholds.exp(),
        }
        return {name: tensor.detach().contiguous().numpy().copy() for name, tensor in tensors.items()}

    def band_parameters(self, *, dct):
        factors = functional.pad(self.log_dct_factors, (BandParameters._fields.index("detail_centre_weight"), 0, 0, 1))
        return (self.log_parameters + dct * factors).exp()

    def corrections(self, inputs):
        """Evaluate the network, from (batch, down, across, input) to (batch, kind, scale, down, across)."""
        hidden = self.first(inputs).relu()
        down, across = (_neighbours(length, clamped=True) / 3 for length in inputs.shape[1:3])
        for context_layer, global_layer in zip(self.context_layers, self.global_layers, strict=True):
            nearby = (down @ (across @ hidden).flatten(2)).view_as(hidden)
            hidden = (
                context_layer(torch.cat([hidden, nearby], -1)) + global_layer(hidden.mean((1, 2), keepdim=True))
            ).relu()
        bounds = torch.tensor(OUTPUT_BOUNDS)[:, None]
        raw = self.last(torch.cat([inputs, hidden], -1))[..., : len(bounds) * SCALES].unflatten(-1, (-1, SCALES))
        return (raw / (1 + (raw / bounds).square()).sqrt()).permute(0, 3, 4, 1, 2)

    def step(self, batch, corrections, *, dct):
        """Filter one frame of each snapshot, and return the results and the new estimates."""
        log_noise = corrections[:, NOISE] + batch.log_level.view(-1, 1, 1, 1)
        noise = log_noise.exp() * torch.from_numpy(WHITE_SHARES).view(-1, 1, 1)
        factors = corrections.exp()
        layers = noise * factors[:, TEMPORAL], noise * factors[:, SPATIAL], factors[:, PROCESS]
        maps, parameters = torch.stack(layers), [BandParameters(*row) for row in self.band_parameters(dct=dct)]
        frame, past = bands_of(pyramid_of(batch.frame)), bands_of(_levels(batch.predictions, batch.frame.shape[1:], 0))
        shapes = [band.shape[-2:] for band in frame[:BANDS]]
        variances = _levels(batch.variances / UNIT_VARIANCE, batch.frame.shape[1:], 1)
        is_new_frame, reset_variance = batch.is_new_frame.view(-1, 1, 1), RESET_VARIANCE * batch.is_reset.view(-1, 1, 1)

        temporal, _, process = _at_cells(maps[:, :, BANDS], shapes[-1], BANDS)
        change, last = frame[BANDS] - past[BANDS], parameters[BANDS]
        motion = (change.square() / (temporal + NEGLIGIBLE)).clamp(max=MAX_MOTION)
        prior = (
            (variances[-1] + process * last.process_noise) * is_new_frame
            + reset_variance
            + motion * (motion * last.motion_quadratic + last.motion_linear)
        )
        most = MAX_LAG + (_at_cells(maps[0, :, BANDS - 1], shapes[-1], BANDS) + NEGLIGIBLE).sqrt()
        result = estimate = frame[BANDS] - (change / (prior + 1)).clamp(-most, most)

        for band in reversed(range(BANDS)):
            together = max(REGION // (MAP_READS * 2 ** (band + 1)), 1)
            temporal, spatial, process = _at_cells(maps[:, :, band], shapes[band], band + 1, together)
            change = frame[band] - past[band]
            past_weight, variance = _update(
                change, variances[band], temporal, process, is_new_frame, reset_variance, parameters[band]
            )
            own, coarse = frame[band] - past_weight[:, None] * change, enlarged(result)
            estimate = _picture(enlarged(estimate) + own)
            result = _picture(coarse + _lee_gain(own, coarse, spatial * variance, parameters[band])[:, None] * own)
            if dct and band < len(DCT_STRIDES):
                left = _at_cells(maps[1, :, band], shapes[band], band + 1) * variance
                result = _shrunk(result, left * self.log_thresholds[band].exp(), DCT_STRIDES[band])
        return result, estimate


def _update(change, variance, noise, process, is_new_frame, reset_variance, parameters):
    """Return the weight that the Kalman filter gives the prediction, and the new variance."""
    share = _window(change, parameters.change_centre_weight) / (noise + NEGLIGIBLE)
    motion = (share - parameters.tolerance * (1 + variance)).clamp(0, MAX_MOTION)
    past_weight = 1 / (
        1
        + reset_variance
        + (variance + process * parameters.process_noise) * is_new_frame
        + motion * (parameters.motion_linear + motion * parameters.motion_quadratic)
    )
    return past_weight, 1 + past_weight * (past_weight * (variance * (1 - is_new_frame / 2) + 0.5) - 1.5)


def _lee_gain(band, coarse, noise, parameters):
    noise = noise * parameters.smoothing
    slopes = (coarse[:, :2] - coarse[:, 2:].flip(1)).square().sum(1) / (WINDOW + 4 * parameters.detail_centre_weight)
    detail = (
        _window(band, parameters.detail_centre_weight) - noise * parameters.threshold
    ).relu() + noise * parameters.detail_floor
    detail = detail + slopes * parameters.edge_weight + NEGLIGIBLE
    return detail / (detail + noise)


def _window(quads, focus):
    """Return the mean energy of a sample in the 3x3 cells around each."""
    energy = quads.square().sum(1)
    return (_neighbours(energy.shape[1]) @ energy @ _neighbours(energy.shape[2]).T + focus * energy) / (
        WINDOW + 4 * focus
    )


def _shrunk(picture, threshold, stride):
    """Apply DCT shrinkage. Near the border, this is only close to the kernel."""
    (height, width), removed = picture.shape[1:], 0
    padded = functional.pad(picture[:, None], (4, 4, 4, 4), mode="reflect")
    for shift in (0, 1):
        top, left = stride * (1 + (shift == 0)), 2 - shift
        spectra = functional.conv2d(padded[..., top:, left:], _BLOCKS, stride=(2 * stride, 2))
        rows = ((torch.arange(spectra.shape[2]) * 2 * stride + top - 2) // 2).clamp(0, height // 2 - 1)
        columns = (torch.arange(spectra.shape[3]) - 1).clamp(0, width // 2 - 1)
        steepness = HALF_WEIGHT / (threshold[:, rows][:, :, columns] + NEGLIGIBLE)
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
    """Return each band as (batch, corner of the cell, down, across), and then the residue."""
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
    """Interpolate a map of regions to a level's cells, with `together` rows sharing their values."""
    down, across = regions.shape[-2:]
    return _interpolation(shape[0], down, level, together) @ regions @ _interpolation(shape[1], across, level, 1).T


def _shifted(length, offset, *, clamped=False):
    """Return the matrix that takes each sample from `offset` further on."""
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
