import numpy as np
import pytest

from rtfilter.temporal.noise_map import LEVEL_SHARES, WHITE_SHARES
from tests.kernels.temporal import reference


def test_the_shares_of_white_noise():
    level = np.random.default_rng(0).normal(0, 1, (1024, 1024))
    for share, shares in zip(WHITE_SHARES[:4], LEVEL_SHARES, strict=False):
        coarser = reference.reduce(level)
        assert np.var(level - reference.enlarge(coarser, level.shape)) == pytest.approx(share, rel=0.04)
        assert np.var(level) == pytest.approx(shares.sum(), rel=0.04)
        level = coarser
