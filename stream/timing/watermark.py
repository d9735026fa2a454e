"""What time it is for a symbol whose ticks have stopped."""

from volmon.stream.timing.units import MINUTE_NS, SECOND_NS

_PACE_SAMPLE_NS = 5 * SECOND_NS


class FeedClock:
    """Event time that runs on at the wall clock's pace from the newest tick.

    A delayed feed, or a recording, so keeps its own time and is not judged by today's.
    """

    def __init__(self, newest_ns: int, now_ns: int) -> None:
        self.newest_ns = newest_ns
        self.delay_ns = max(now_ns - newest_ns, 0)
        # Ticks come about as fast as they happened. A pause in a backlog is not time passing.
        self.paced = self.delay_ns < MINUTE_NS
        self._sample = newest_ns, now_ns

    def see(self, newest_ns: int, now_ns: int) -> None:
        if newest_ns == self.newest_ns:
            return
        self.newest_ns = newest_ns
        self.delay_ns = max(now_ns - newest_ns, 0)
        event_ns = newest_ns - self._sample[0]
        wall_ns = now_ns - self._sample[1]
        ahead = event_ns > 2 * wall_ns + _PACE_SAMPLE_NS
        if ahead or wall_ns >= _PACE_SAMPLE_NS:
            steady = not ahead and event_ns > wall_ns / 2
            self.paced = steady or self.delay_ns < MINUTE_NS
            self._sample = newest_ns, now_ns

    def time_at(self, now_ns: int) -> int:
        return now_ns - self.delay_ns
