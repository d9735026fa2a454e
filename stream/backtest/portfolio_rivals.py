"""Which forecasters of the covariance a portfolio meets, and notes on those that it does not."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from volmon.engine.backtest.covariances import COVARIANCE_RIVALS
from volmon.engine.backtest.multivariate_garch import MULTIVARIATE_GARCH
from volmon.engine.backtest.rivals import Past
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.fit import FitError
from volmon.stream.settings.sections import MOST_REALIZED

_GARCH_MARGINS = ("dcc", "ccc", "ccc-t")


class OpenedRival(NamedTuple):
    """After each of T intervals."""

    matrices: Iterator[Floats]
    nu: Floats | None = None  # (T,), or None for a rival that takes its tails from its past errors


def open_rivals(
    book: str, past: Past, single: Past, has_arch: bool
) -> tuple[dict[str, OpenedRival], list[str]]:
    """The rivals that can take these returns (T, n), and the notes for the report.

    A GARCH margin skips a silent interval, so it is given `single`, without the return that ends a
    silence. The other rivals take a silence as zeros, for which that return makes up.
    """
    opened = {}
    notes = []
    left_out = defaultdict(list)
    for name in (*COVARIANCE_RIVALS, *MULTIVARIATE_GARCH):
        if name in _GARCH_MARGINS and not has_arch:
            continue  # The command says so once, for all portfolios.
        try:
            opened[name], doubts = _open(name, single if name in _GARCH_MARGINS else past)
            notes += [f"{book}, rival {name}: {doubt}." for doubt in doubts]
        except FitError as error:
            left_out[str(error)].append(name)
    notes += [f"{book} is scored without {', '.join(n)}: {why}." for why, n in left_out.items()]
    return opened, notes


def without_matrices(book: str, is_mixed: bool) -> str:
    why = (
        "its holdings keep different hours" if is_mixed else f"it has over {MOST_REALIZED} holdings"
    )
    return f"{book} is scored without forecasts of the covariance: {why}."


def _open(name: str, past: Past) -> tuple[OpenedRival, list[str]]:
    if name in MULTIVARIATE_GARCH:
        found = MULTIVARIATE_GARCH[name](past)
        return OpenedRival(found.matrices, found.nu), found.doubts
    if name == "dcc" and past.returns.shape[1] < 2:
        raise FitError("one holding has no correlations")
    return OpenedRival(COVARIANCE_RIVALS[name](past)), []
