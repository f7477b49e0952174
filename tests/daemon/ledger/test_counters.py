import pytest

from greenshift.daemon.ledger.counters import Bounds, Counter, read_total


def counted(readings, expected=0):
    counter, amounts = Counter(readings[0], 0), []
    for at, value in enumerate(readings[1:], 1):
        increase = read_total(counter, value, at, Bounds(100, expected, 100))
        counter = increase.counter
        amounts.append("leap" if increase.is_leap else increase.amount)
    return amounts


@pytest.mark.parametrize(
    ("readings", "amounts"),
    [
        pytest.param([500, 520, 520, 545], [20, 0, 25], id="repeat"),
        pytest.param([5000, 12, 30], [12, 18], id="reset"),
        pytest.param([5000, 0, 30], [0, 30], id="to 0"),
        pytest.param([32760, 10], [18], id="15 bits"),
        pytest.param([65530, 4], [10], id="16 bits"),
        pytest.param([2**32 - 5, 5], [10], id="32 bits"),
        pytest.param([99_990, 30], [40], id="5 digits"),
        pytest.param([1000, 0, 1002], [0, 2], id="lost link"),
        pytest.param([80, 0, 0, 0, 80, 90], [0, 0, 0, 0, 10], id="long lost link"),
        pytest.param([1000, 12, 20, 1015], [12, 8, -5], id="stray values"),
        pytest.param([1000, 998, 1003], [-2, 5], id="slip"),
        pytest.param([1000, 1090, 1020, 1030], [90, -70, 10], id="plausible spike"),
        pytest.param([1000, 1080, 1090, 1030], [80, 10, -60], id="long plausible spike"),
        pytest.param([1000, 900_000, 1020], ["leap", 20], id="spike"),
        pytest.param([1000, 900_000, 900_020, 1060], ["leap", 20, 40], id="long spike"),
        pytest.param([1000, 0, 900_000, 1030], [0, "leap", 30], id="drop and spike"),
        pytest.param([1000, 900_000, 900_020], ["leap", 20], id="new counter"),
    ],
)
def test_what_a_total_has_counted(readings, amounts):
    assert counted(readings) == amounts


def test_a_counter_that_was_reset_may_pass_its_old_value():
    assert counted([50, 0, 40, 80, 120], expected=40) == [0, 40, 40, 40]


def test_a_spike_near_zero_is_not_followed_by_a_reset():
    assert sum(counted([0, 20, 110, 60, 80], expected=20)) == 80


def test_a_reset_near_the_top_of_a_word_is_told_from_a_wrap_by_the_pace():
    assert counted([9930, 9950, 20], expected=20) == [20, 20]
    assert counted([9970, 9990, 10], expected=20) == [20, 20]


def test_a_reset_does_not_go_back_to_the_level_before_an_earlier_one():
    assert sum(counted([15, *range(0, 1001, 20), 20], expected=20)) == 1020
