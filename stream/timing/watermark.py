"""What time it is for a symbol whose ticks have stopped."""

from typing import NamedTuple

from volmon.stream.timing.units import MINUTE_NS, SECOND_NS

_PACE_SAMPLE_NS = 5 * SECOND_NS


class _Sample(NamedTuple):
    """Both clocks, as read when the feed's pace was last judged."""

    event_ns: int
    wall_ns: int


class FeedClock:
    """Event time that runs on at the wall clock's pace from the newest tick.

    A delayed feed or a recording therefore keeps its own time, and its ticks are not late.
    """

    def __init__(self, newest_ns: int, now_ns: int) -> None:
        self.newest_ns = newest_ns
        self.delay_ns = max(now_ns - newest_ns, 0)
        # `paced` means that ticks arrive about as fast as they happened. Only then does a pause
        # show that time has passed: in a backlog it shows nothing.
        self.paced = self.delay_ns < MINUTE_NS
        self._sample = _Sample(newest_ns, now_ns)

    def see(self, newest_ns: int, now_ns: int) -> None:
        if newest_ns == self.newest_ns:
            return
        self.newest_ns = newest_ns
        self.delay_ns = max(now_ns - newest_ns, 0)
        event_ns = newest_ns - self._sample.event_ns
        wall_ns = now_ns - self._sample.wall_ns
        ahead = event_ns > 2 * wall_ns + _PACE_SAMPLE_NS
        if ahead or wall_ns >= _PACE_SAMPLE_NS:
            steady = not ahead and event_ns > wall_ns / 2
            self.paced = steady or self.delay_ns < MINUTE_NS
            self._sample = _Sample(newest_ns, now_ns)

    def time_at(self, now_ns: int) -> int:
        return now_ns - self.delay_ns
