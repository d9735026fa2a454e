"""The number of factors in `volmon fit`: as given, or chosen by a score."""

import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from volmon.consumers.errors import InputError
from volmon.engine import CountFit, MsvFit
from volmon.engine.inference.log_odds import LogOdds
from volmon.stream.cli.fit.output import Part
from volmon.stream.cli.terminal import say

_Fit = TypeVar("_Fit", MsvFit, CountFit)
_HEADING = "Counts of factors tried: higher is better, and a tie with the best goes to the fewest"


def with_factors(
    asked: str | None, fit_with: Callable[[int], _Fit], most: int
) -> tuple[_Fit, Part | None]:
    """With `auto`, factors are added while the score clearly rises. Returns the scores too."""
    if asked != "auto":
        if not (asked or "1").isdecimal():
            raise InputError(f"--factors must be a whole number or auto: got {asked!r}.")
        return fit_with(int(asked or 1)), None
    doubts: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fits = [fit_with(1)]
        scores = [_score(fits[0])]
        while len(fits) < most and choose_count(scores) == len(fits):
            say(f"Trying {len(fits) + 1} factors.")
            larger = fit_with(len(fits) + 1)
            try:
                scores.append(_score(larger))
            except ValueError as error:
                doubts.append(f"{len(fits) + 1} factors have no score. {error}")
                break
            fits.append(larger)
    chosen: _Fit = fits[choose_count(scores) - 1]
    if choose_count(scores) == most > 1:
        doubts.append(
            f"The score still rises at {most} factors, the most that these columns allow."
            " So a factor model may not suit them."
        )
    for doubt in [*chosen.warnings, *doubts]:
        warnings.warn(doubt, stacklevel=2)
    table = pd.DataFrame(
        {
            "score": [score.value for score in scores],
            "score_se": [score.error or np.nan for score in scores],
            "best": _tied_with_best(scores),
        },
        pd.RangeIndex(1, len(fits) + 1, name="factors"),
    )
    return chosen, Part(_HEADING, table)


def choose_count(scores: list[LogOdds]) -> int:
    """The fewest factors that tie with the best, given the scores of 1, 2 and so on."""
    return _tied_with_best(scores).index(True) + 1


def _tied_with_best(scores: list[LogOdds]) -> list[bool]:
    return [score.minus(max(scores)).tie for score in scores]


def _score(fit: MsvFit | CountFit) -> LogOdds:
    if isinstance(fit, CountFit):
        return LogOdds(-fit.aic / 2)
    return LogOdds(fit.log_marginal_likelihood(), fit.log_marginal_likelihood_se())
