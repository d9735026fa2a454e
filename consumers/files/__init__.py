"""Tick files, read as a stream of batches.

The stages: `opening` (decompression and text decoding), `tables` (chunks of rows), `roles` (which
column is what), `times` and `numbers` (cells to values), `ticks` (a batch), `merge` (many files).
"""

from volmon.consumers.files.options import ReadOptions
from volmon.consumers.files.reader import read_ticks

__all__ = ["ReadOptions", "read_ticks"]
