from bench.races import all_races, quick_races


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="small frames and few rounds")
    parser.addoption("--video", help="time on this video, not on the built-in pan")


def pytest_generate_tests(metafunc):
    if "race" not in metafunc.fixturenames:
        return
    races = quick_races() if metafunc.config.getoption("--quick") else all_races()
    metafunc.parametrize("race", races, ids=lambda race: f"{race.table}: {race.subject} / {race.rival}")
