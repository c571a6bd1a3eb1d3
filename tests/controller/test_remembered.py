"""What follows from a scenario's tables is worked out once for the same tables."""

from controller.remembered import MOST_KEPT, remembered_by
from controller.settings import Inverter


def test_a_result_is_kept_for_the_same_tables_and_for_no_others():
    calls = []

    @remembered_by("filter", "controller")
    def scaled(inverter, factor):
        calls.append(factor)
        return inverter.filter.c * factor

    first = Inverter(filter={"c": 0.1})
    assert [scaled(first, 2), scaled(first.model_copy(), 2), scaled(first, 3)] == [
        0.2,
        0.2,
        0.1 * 3,
    ]
    assert calls == [2, 3]
    # Each of these is freed at once, so that the next may be given the same address.
    values = [0.01 + n / 1000 for n in range(2 * MOST_KEPT)]
    assert [scaled(Inverter(filter={"c": c}), 1) for c in values] == values
