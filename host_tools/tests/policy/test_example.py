from examples.following_car import COMFORT, drive


def test_robustness_keeps_the_following_car_within_bounds():
    alone, _ = drive(11, adapted=False, seconds=24)
    adapted, gaps = drive(11, adapted=True, seconds=24)
    assert not COMFORT.check({"accel": alone})[0].strong
    assert COMFORT.check({"accel": adapted})[0].strong and gaps.min() > 2
