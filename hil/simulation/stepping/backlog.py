"""Telling a loop that cannot keep up from one that the computer has stalled.

After a stall, a loop that is fast enough gains ground again at once. One that is too slow loses
ground in one stretch of steps after another.
"""

STRETCH_S = 0.1  # or a tenth of a shorter run. It holds several calls of a controller's slow task
STRETCHES = 5  # so many stalls in a row are no accident


class Backlog:
    def __init__(self, period_s: float, duration_s: float) -> None:
        self._period_s = period_s
        self._least_steps = max(1, round(min(STRETCH_S, duration_s / 10) / period_s))
        self._last = (0.0, 0, 0)
        self._losing: list[tuple[float, int]] = []  # the time and the steps of each such stretch

    def grows(self, elapsed_s: float, steps: int, missed: int) -> bool:
        """Take the loop's counts so far. Return whether it has shown that it cannot keep up."""
        then_s, steps_then, missed_then = self._last
        taken_s, count = elapsed_s - then_s, steps - steps_then
        if count >= self._least_steps:
            self._last = elapsed_s, steps, missed
            # The two counts are read a moment apart, and may differ by the step between.
            losing = taken_s > count * self._period_s and missed - missed_then >= count - 1
            self._losing = [*self._losing, (taken_s, count)] if losing else []
        return len(self._losing) >= STRETCHES

    @property
    def step_s(self) -> float:
        """The mean time of a step while it lost ground."""
        return sum(x for x, _ in self._losing) / sum(count for _, count in self._losing)
