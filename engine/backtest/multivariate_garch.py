"""CCC and BEKK as rivals: refitted on the past, within limits that bound their cost."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from volmon.engine.backtest.bekk import Bekk, fit_bekk
from volmon.engine.backtest.ccc import Ccc, fit_ccc
from volmon.engine.backtest.rivals import GAUSSIAN_NU, WINDOW, Past
from volmon.engine.numerics.arrays import Floats
from volmon.engine.sv.fit import FitError

_MOST_CCC_SERIES = 50
_MOST_BEKK_SERIES = 10
_BEKK_WINDOW = 2000
_BEKK_EFFORT = 500  # the most fits, times the square of the number of series


class RefittedCovariances(NamedTuple):
    """After each of T rows."""

    matrices: Iterator[Floats]  # the next row's covariance
    nu: Floats  # (T,): of the next row's errors
    doubts: list[str]  # about fits that failed or did not converge


class _Stint(NamedTuple):
    """A fit, the rows that its recursion runs over, and the first of them that it forecasts."""

    model: Ccc | Bekk
    rows: slice
    first: int


def ccc(past: Past, student_t: bool) -> RefittedCovariances:
    _check_size(past, _MOST_CCC_SERIES)
    return refit(past, partial(fit_ccc, student_t=student_t), WINDOW)


def bekk(past: Past, student_t: bool) -> RefittedCovariances:
    _check_size(past, _MOST_BEKK_SERIES)
    length, series = past.returns.shape
    every = math.ceil((length - past.first) / (_BEKK_EFFORT // series**2))
    seldom = past._replace(every=max(past.every, every))
    return refit(seldom, partial(fit_bekk, student_t=student_t), _BEKK_WINDOW)


# Each raises FitError if it can't take the returns, or if its first fit fails.
MULTIVARIATE_GARCH: dict[str, Callable[[Past], RefittedCovariances]] = {
    "ccc": partial(ccc, student_t=False),
    "ccc-t": partial(ccc, student_t=True),
    "bekk": partial(bekk, student_t=False),
    "bekk-t": partial(bekk, student_t=True),
}


def refit(past: Past, fit: Callable[[Floats], Ccc | Bekk], window: int) -> RefittedCovariances:
    """The first fit also covers the rows before it, whose errors give the first quantiles."""
    stints: list[_Stint] = []
    failures = []
    unconverged = 0
    nu = np.empty(len(past.returns))
    for known, ahead in past.blocks(window):
        try:
            model = fit(past.returns[known])
            unconverged += not model.converged
        except FitError as error:
            if not stints:
                raise FitError(f"the first fit failed, as {error}") from None
            model = stints[-1].model
            failures.append(str(error))
        start = known.start if stints else 0
        first = ahead.start if stints else 0
        stints.append(_Stint(model, slice(start, ahead.stop), first - start))
        nu[first : ahead.stop] = min(model.nu, GAUSSIAN_NU)
    matrices = (
        matrix
        for stint in stints
        for matrix in stint.model.covariances(past.returns[stint.rows], stint.first)
    )
    return RefittedCovariances(matrices, nu, _doubts(len(stints), failures, unconverged))


def _check_size(past: Past, most: int) -> None:
    if not 2 <= (series := past.returns.shape[1]) <= most:
        raise FitError(f"the model takes 2 to {most} holdings, not {series}")


def _doubts(fits: int, failures: list[str], unconverged: int) -> list[str]:
    doubts = []
    if failures:
        doubts.append(
            f"{len(failures)} of {fits} fits failed, as {failures[0]}, so an earlier one was kept"
        )
    if unconverged:
        doubts.append(f"{unconverged} of {fits} fits did not converge, and were used as they were")
    return doubts
