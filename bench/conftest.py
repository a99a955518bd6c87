"""Add the speed benchmark's options to pytest, and make a test of each comparison."""

from bench.comparisons import all_comparisons, quick_comparisons


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="small frames and few rounds")
    parser.addoption("--video", help="time on this video, not on the built-in pan")


def pytest_generate_tests(metafunc):
    """Run each test that takes a `comparison` once for every comparison."""
    if "comparison" not in metafunc.fixturenames:
        return
    comparisons = quick_comparisons() if metafunc.config.getoption("--quick") else all_comparisons()
    metafunc.parametrize(
        "comparison",
        comparisons,
        ids=lambda comparison: f"{comparison.table}: {comparison.subject} / {comparison.baseline}",
    )
