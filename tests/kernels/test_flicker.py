"""The kernel that measures flicker, against its plain reference."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.flicker import BLOWN, DARK_SHARE, measure_changes
from tests.pictures import seeds


def usable_blocks(levels, count, ceiling):
    size = levels.shape[1] // count
    means = levels[:, : count * size].reshape(len(levels), count, size).mean(axis=2, dtype=float)
    ceiling = means.max(initial=ceiling, where=np.isfinite(means))
    means = np.ma.masked_array(means, ~((means > 0) & (means < BLOWN * ceiling)))
    return np.ma.masked_where(means <= DARK_SHARE * means.sum() / max(means.count(), 1), means), ceiling


@given(rows=st.integers(1, 9), count=st.integers(1, 20), size=st.integers(1, 4), seed=seeds)
def test_measure_changes(rows, count, size, seed):
    random = np.random.default_rng(seed)
    frames = np.float32(random.uniform(-0.1, 1.1, (2, rows, count * size + min(count - 1, 1))))
    frames[random.random(frames.shape) < 0.03] = random.choice([np.nan, np.inf])
    blocks, ceiling, changes = np.zeros((rows, count), "f4"), np.full((1, 1), 0.88, "f4"), np.ones((1, rows), "f4")
    arguments = blocks, ceiling, changes, scratch(rows, count, np.float32), scratch(1, count, np.float64), 0, rows
    for frame in frames:
        measure_changes(frame, *arguments)
    first, highest = usable_blocks(frames[0], count, 0.88)
    second, highest = usable_blocks(frames[1], count, highest)
    np.testing.assert_allclose(changes[0], np.ma.median(np.ma.log(second / first), axis=1).filled(0), atol=1e-5)
    np.testing.assert_allclose(ceiling, highest, rtol=1e-6)
    assert not measure_changes(frames[1], *arguments)
    assert measure_changes(frames[1] / 2, *arguments) or not second.count()
