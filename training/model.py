"""The noise network and one step of the filter in plain PyTorch, so that their errors can be back-propagated."""

import functools
import itertools
import math

import torch
from torch import nn
from torch.nn import functional

from rtfilter.temporal.kalman import DCT_STRIDES, RESET_VARIANCE
from rtfilter.temporal.network import CONTEXT_LAYERS, OUTPUT_BOUNDS, OUTPUTS, WIDTH
from rtfilter.temporal.noise_map import REGION, WHITE_SHARES
from rtfilter_kernels.temporal.dct import HALF_WEIGHT
from rtfilter_kernels.temporal.features import INPUTS
from rtfilter_kernels.temporal.kalman import COARSE_WEIGHT, GHOST_WEIGHT, MAP_READS, MAX_LAG, BandParameters
from rtfilter_kernels.temporal.pyramid import BANDS, NEGLIGIBLE, SCALES, WINDOW

# Where the fit starts: about what Kalman's and Lee's formulas say.
FIRST_PARAMETERS = BandParameters(
    change_centre_weight=0.5,
    tolerance=1.1,
    motion_linear=0.5,
    motion_quadratic=0.3,
    process_noise=0.005,
    detail_centre_weight=1.0,
    smoothing=1.0,
    threshold=1.0,
    detail_floor=0.1,
    edge_weight=0.2,
)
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
        for index, (context_layer, global_layer) in enumerate(
            zip(self.context_layers, self.global_layers, strict=True)
        ):
            nearby = (down @ (across @ hidden).flatten(2)).view_as(hidden)
            both = torch.cat([nearby, hidden] if index % 2 else [hidden, nearby], -1)  # as they lie for the kernels
            hidden = (context_layer(both) + global_layer(hidden.mean((1, 2), keepdim=True))).relu()
        bounds = torch.tensor(OUTPUT_BOUNDS)[:, None]
        raw = self.last(torch.cat([inputs, hidden], -1))[..., : len(bounds) * SCALES].unflatten(-1, (-1, SCALES))
        return raw.clamp(-bounds, bounds).permute(0, 3, 4, 1, 2)

    def step(self, batch, corrections, *, dct):
        """Filter one frame of each snapshot, and return the results and the new estimates."""
        log_noise = corrections[:, NOISE] + batch.log_level.view(-1, 1, 1, 1)
        noise = log_noise.exp() * torch.from_numpy(WHITE_SHARES).view(-1, 1, 1)
        factors = corrections.exp()
        maps = torch.stack([noise * factors[:, TEMPORAL], noise * factors[:, SPATIAL], factors[:, PROCESS]]).unbind(2)
        parameters = [BandParameters(*row) for row in self.band_parameters(dct=dct)]
        frame, past = bands_of(batch.levels), bands_of(batch.predictions)
        is_new, reset_variance = batch.is_new.view(-1, 1, 1), RESET_VARIANCE * batch.is_reset.view(-1, 1, 1)

        def at_cells(regions, level, together=1):
            cells, count = batch.clean.shape[1] >> level, regions.shape[-1]
            return interpolation(cells, count, level, together) @ (regions @ interpolation(cells, count, level, 1).T)

        temporal, _, process = at_cells(maps[BANDS], BANDS)
        change, own = frame[BANDS] - past[BANDS], parameters[BANDS]
        motion = (change.square() / (temporal + NEGLIGIBLE)).clamp(max=MAX_MOTION)
        prior = (batch.variances[-1] + process * own.process_noise) * is_new + reset_variance
        prior = prior + motion * (motion * own.motion_quadratic + own.motion_linear)
        most = MAX_LAG + (at_cells(maps[BANDS - 1][0], BANDS) + NEGLIGIBLE).sqrt()
        result = estimate = frame[BANDS] - (change / (prior + 1)).clamp(-most, most)

        coarse_motion = 0
        for band in reversed(range(BANDS)):
            together, own = max(REGION // (MAP_READS * 2 ** (band + 1)), 1), parameters[band]
            temporal, spatial, process = at_cells(maps[band], band + 1, together)
            change, variance = frame[band] - past[band], batch.variances[band]
            motion = _motion(frame[band], change, variance, temporal, own)
            prior = (variance + process * own.process_noise) * is_new + reset_variance + coarse_motion
            prior = prior + RESET_VARIANCE * (band < batch.first_remembered.view(-1, 1, 1))
            past_weight = 1 / (1 + prior + motion * (own.motion_linear + motion * own.motion_quadratic))
            variance = 1 + past_weight * (past_weight * (variance * (1 - is_new / 2) + 0.5) - 1.5)
            if band:
                rise = (variance - batch.variances[band]).relu()
                coarse_motion = COARSE_WEIGHT * rise.square() + variance.square().square() * is_new
                coarse_motion = coarse_motion.repeat_interleave(2, 1).repeat_interleave(2, 2)
            updated, coarse = frame[band] - past_weight[:, None] * change, enlarged(result)
            estimate = picture_of(enlarged(estimate) + updated)
            result = picture_of(coarse + _lee_gain(updated, coarse, spatial * variance, own)[:, None] * updated)
            if dct and band < len(DCT_STRIDES):
                left = at_cells(maps[band][1], band + 1) * variance
                result = _shrunk(result, left * self.log_thresholds[band].exp(), DCT_STRIDES[band])
        return result, estimate


def _motion(band, change, variance, noise, parameters):
    """Return the change that noise cannot explain, as a multiple of the noise's variance."""
    changed = change.square().sum(1)
    changed = changed + (changed - band.square().sum(1)).relu() * GHOST_WEIGHT
    share = _window(changed, parameters.change_centre_weight) / (noise + NEGLIGIBLE)
    return (share - parameters.tolerance * (1 + variance)).clamp(0, MAX_MOTION)


def _lee_gain(band, coarse, noise, parameters):
    noise = noise * parameters.smoothing
    slopes = _slope_energy(coarse) / (WINDOW + 4 * parameters.detail_centre_weight)
    detail = (
        _window(band.square().sum(1), parameters.detail_centre_weight) - noise * parameters.threshold
    ).relu() + noise * parameters.detail_floor
    detail = detail + slopes * parameters.edge_weight + NEGLIGIBLE
    return detail / (detail + noise)


def _slope_energy(quads):
    return (quads[:, :2] - quads[:, 2:].flip(1)).square().sum(1)


def _window(energy, centre_weight):
    """Return the mean energy of a sample in the 3x3 cells around each, given the energy of each cell."""
    return (_neighbours(energy.shape[1]) @ energy @ _neighbours(energy.shape[2]).T + centre_weight * energy) / (
        WINDOW + 4 * centre_weight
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
        levels.append(reduced(levels[-1]))
    return levels


def reduced(level):
    return _reduction(level.shape[1]) @ level @ _reduction(level.shape[2]).T


def bands_of(levels):
    """Return each band as (batch, corner of the cell, down, across), and then the residue."""
    return [*(quads_of(level) - enlarged(coarser) for level, coarser in itertools.pairwise(levels)), levels[-1]]


def enlarged(level):
    height, width = level.shape[1:]
    wide = level @ _enlargement(width).T
    return (_enlargement(height) @ wide).view(-1, 2, height, 2, width).transpose(2, 3).reshape(-1, 4, height, width)


def picture_of(quads):
    rows = torch.stack([quads[:, 0::2], quads[:, 1::2]], -1).flatten(3)
    return rows.transpose(1, 2).flatten(1, 2)


def quads_of(picture):
    return torch.stack([picture[:, y::2, x::2] for y in (0, 1) for x in (0, 1)], 1)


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
def interpolation(cells, regions, level, together):
    """Return the matrix from regions to a level's cells. `together` cells in a row share their value."""
    indices = torch.arange(cells) // together * together
    places = ((indices + 0.5) * 2**level / REGION - 0.5).clamp(0, regions - 1)
    return (1 - (places[:, None] - torch.arange(regions)).abs()).relu()
