"""Tests of filling missing samples by mirroring."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtfilter.core.gaps import mirror_into_gaps
from tests.pictures import seeds, shapes


def filled(plane, valid):
    """Return a copy of the plane whose invalid samples have been erased and filled in."""
    plane = np.where(valid, plane, np.nan)
    mirror_into_gaps(plane, valid)
    return plane


def test_a_border_is_filled_as_padding_would_be():
    inner = np.random.default_rng(0).random((9, 7))
    for widths in ([(0, 0), (20, 3)], [(4, 30), (0, 0)], [(3, 3), (3, 3)]):
        valid = np.pad(np.ones(inner.shape, bool), widths)
        np.testing.assert_array_equal(filled(np.pad(inner, widths), valid), np.pad(inner, widths, mode="reflect"))


def test_a_thin_gap_is_filled_across_and_not_along():
    columns, valid = np.indices((9, 40))[1], np.ones((9, 40), bool)
    valid[4, 5:35] = False
    np.testing.assert_array_equal(filled(columns, valid)[:, 6:34], columns[:, 6:34])


@given(shapes, st.sampled_from([0, 0.01, 0.5, 0.99]), seeds)
def test_every_gap_gets_a_valid_sample_and_nothing_else_changes(shape, share, seed):
    rng = np.random.default_rng(seed)
    plane, valid = rng.random(shape), rng.random(shape) < share
    result = filled(plane, valid)
    np.testing.assert_array_equal(result[valid], plane[valid])
    assert np.isin(result, plane[valid] if valid.any() else 0).all()
