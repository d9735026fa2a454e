"""Helpers for the tests of file readers."""

import io
import zipfile

import openpyxl

from volmon.consumers.batch import concatenate
from volmon.consumers.decoding.mapping import FileMapping
from volmon.consumers.files import ReadOptions, read_ticks

T = 1_381_757_400  # 2013-10-14T13:30:00Z


def read(*paths, timezone=None, calendar=None, **mapping):
    options = ReadOptions(timezone, calendar, FileMapping(**mapping))
    return concatenate(list(read_ticks(paths, options)))


def rows(batch):
    names = [batch.symbols[code] for code in batch.codes]
    return list(zip(names, batch.ts_ns.tolist(), batch.price.tolist(), strict=True))


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(content := io.BytesIO())
    return content.getvalue()
