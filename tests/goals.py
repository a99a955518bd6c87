"""A mark for limits that stand, but that the shipped weights miss."""

import pytest


def missed(figure):
    """Expect a test to fail on its limit, by this figure."""
    return pytest.mark.xfail(reason=f"missed by the shipped weights: {figure}", raises=AssertionError, strict=True)
