"""The jobs that make one plane's noise map: survey its regions, and let the fitted model say what that shows."""

import math
from typing import Any

import numpy as np

from rtfilter.noise.bands import BANDS, LEVEL_SHARES, SCALES, WHITE_SHARES
from rtfilter.noise.evidence import FLAT, Evidence
from rtfilter.noise.network import BOUNDS, OUTPUTS, WIDTH, Network
from rtfilter.video.temporal.plane import Plane
from rtfilter_kernels.engine.scratch import aligned, padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import maps
from rtfilter_kernels.temporal.kalman import LOW_ROWS, Pair, Room
from rtfilter_kernels.temporal.mapping import survey
from rtfilter_kernels.temporal.mapping.evidence import COLUMNS, Surroundings, absorb, describe, interpret
from rtfilter_kernels.temporal.mapping.survey import MEASURES
from rtfilter_kernels.threads.pool import Job, chain

SAMPLES = 256  # of the finest band in each region, however large; a quarter as many of each coarser one
REGION_COST = 4 * WIDTH  # in a layer of the model, as samples of the filter's


class Surveyor:
    """Its `surveys` fill `measures`. Once it has done `count`, its `renewal` makes the map."""

    def __init__(self, plane: Plane, step: float, luma: "Surveyor | None") -> None:
        self._plane, self._step, self.luma, regions = plane, step, luma, math.prod(plane.grid)
        self._strips = plane.strips(regions, regions * REGION_COST)
        self.evidence = Evidence(
            plane.grid, step, full_size_chroma=bool(plane.luma and plane.luma.shapes == plane.shapes)
        )
        self.network = Network(plane.models.video, plane.grid, self._strips)
        self.measures = aligned((regions, COLUMNS))
        nothing = padded(plane.shapes[SCALES], plane.dtype)  # below the residue, which is thus its own band
        levels, predictions = [*plane.levels, nothing], [*plane.predictions, nothing]
        self.surveys = [self._survey(scale, levels, predictions) for scale in range(SCALES)]
        self.renewal: list[Job] = chain(
            [*self._inputs(), *self.network.jobs, *self._layers()], *luma.renewal[-1:] if luma else ()
        )

    def count(self, frames: int) -> None:
        """The last survey, to which so many `frames` in a row led up."""
        self.evidence.add(frames, self.luma.evidence if self.luma else None)
        self.network.use(self._plane.models.video if frames > 1 else self._plane.models.still)

    def _survey(self, scale: int, levels: list[Any], predictions: list[Any]) -> Job:
        plane, cells = self._plane, self._plane.shapes[scale + 1][1]
        lines, least = max(SAMPLES // (2 * plane.region) >> scale, 1), 4 * FLAT * self._step**2 * WHITE_SHARES[scale]
        grid = survey.Grid(plane.grid[1], plane.region / 2 ** (scale + 1), lines, float(least))
        kept = padded((plane.grid[0] * grid.lines, 4 * (cells + LANES)), plane.dtype)
        arguments = (
            levels[scale],
            levels[scale + 1],
            Pair(predictions[scale], predictions[scale + 1]),
            grid,
            self.measures[:, scale * MEASURES : (scale + 1) * MEASURES],
            Room(scratch(survey.SCRATCH_ROWS, cells, np.float32), scratch(LOW_ROWS, cells, plane.dtype), kept),
        )
        return Job(survey.survey, arguments, plane.strips(plane.grid[0], math.prod(plane.shapes[scale]) // 4))

    def _inputs(self) -> list[Job]:
        plane = self._plane
        facts = self.evidence.facts
        inputs = self.network.inputs
        lead = self._plane.luma or self._plane
        around = Surroundings(
            lead.levels[BANDS - 1],
            (plane.motion[0], plane.motion[1]),
            (plane.variances[0], plane.variances[2]),
            (self.luma or self).network.outputs,
            lead.grid[1],
        )
        return [
            Job(absorb, (self.measures, facts, aligned(self.measures.shape), inputs, plane.noise.notes), self._strips),
            Job(describe, (around, facts, plane.grid[1], inputs, plane.noise.notes), self._strips),
        ]

    def _layers(self) -> list[Job]:
        plane, tables = self._plane, np.ones((3, OUTPUTS), np.float32)
        tables[0, : len(BOUNDS) * SCALES] = np.repeat(BOUNDS, SCALES)
        tables[1:, :SCALES] = WHITE_SHARES, LEVEL_SHARES[0]
        layers = np.zeros((len(self.measures), SCALES * maps.LAYERS), np.float32)
        arguments = (
            self.network.outputs,
            tables,
            self.evidence.facts,
            plane.noise.notes,
            layers,
            scratch(1, OUTPUTS, "f4"),
        )
        return [
            Job(interpret, arguments, self._strips),
            *(
                Job(maps.spread, (layers, scale * maps.LAYERS, cells), [(0, plane.grid[0])])
                for scale, cells in enumerate(plane.maps)
            ),
        ]
