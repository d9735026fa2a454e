"""Lines up a portfolio's holdings, which report each interval in their own time."""

from collections.abc import Iterator
from typing import NamedTuple

from volmon.stream.portfolios.records import Holding

_MOST_WAITING = 20_000  # records, live
_MOST_WAITING_OFFLINE = 1_000_000


class AlignedReports(NamedTuple):
    end_ns: int
    reports: dict[str, Holding]  # by holding


class ReportAligner:
    """An interval is ready once every holding has passed it, which no order of arrival changes.

    A holding that keeps the others waiting too long is absent, and is not waited for until it has
    caught up.
    """

    def __init__(self, holdings: tuple[str, ...]) -> None:
        self.newest = dict.fromkeys(holdings, 0)
        self.waiting: dict[int, dict[str, Holding]] = {}
        self.absent: set[str] = set()
        self.closed_until = 0
        self._since_ns = 0  # the wall clock when the oldest interval was first seen waiting
        self._count = 0

    def add(self, report: Holding) -> bool:
        """Take a report, and return whether it is in time for its interval."""
        self.newest[report.holding] = report.end_ns
        if report.end_ns >= self.closed_until:
            self.absent.discard(report.holding)
        if report.end_ns > self.closed_until:
            self.waiting.setdefault(report.end_ns, {})[report.holding] = report
            self._count += 1
        return report.end_ns > self.closed_until

    def ready(self, live: bool) -> Iterator[AlignedReports]:
        """The intervals that every holding has passed, and more if too many reports wait."""
        most = _MOST_WAITING if live else _MOST_WAITING_OFFLINE
        while self.waiting:
            awaited = (ns for name, ns in self.newest.items() if name not in self.absent)
            passed_ns = min(awaited, default=2**63)
            if passed_ns <= self.closed_until and self._count <= most:
                return
            if min(self.waiting) > passed_ns and self._count <= most:
                return
            yield self._pop()

    def overdue(self, now_ns: int, patience_ns: int) -> Iterator[AlignedReports]:
        """The intervals that have waited too long. Call it only when no report is on its way."""
        self._since_ns = (self._since_ns or now_ns) if self.waiting else 0
        if self.waiting and now_ns - self._since_ns >= patience_ns:
            yield self._pop()
            yield from self.ready(live=True)

    def rest(self) -> Iterator[AlignedReports]:
        for end_ns in sorted(self.waiting):
            yield self._pop(end_ns)

    def _pop(self, end_ns: int = 0) -> AlignedReports:
        end_ns = end_ns or min(self.waiting)
        self.closed_until = end_ns
        self.absent.update(name for name, ns in self.newest.items() if ns < end_ns)
        reports = self.waiting.pop(end_ns)
        self._since_ns = 0
        self._count -= len(reports)
        return AlignedReports(end_ns, reports)
