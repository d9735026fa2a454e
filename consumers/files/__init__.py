"""Tick files, read as a stream of batches.

The stages: `archives` (archives and compression), `tables` (chunks of rows), `layout` (which column
is what), `sniffing` (how times are written), `opening` (whether the first ticks bear that out),
`ticks` (a batch), `merge` (many files).
"""

from volmon.consumers.files.options import ReadOptions
from volmon.consumers.files.reader import TickFiles, read_ticks

__all__ = ["ReadOptions", "TickFiles", "read_ticks"]
