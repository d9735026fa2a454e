"""A backtest's results, as they are written in JSON. NaN is written as null."""

from datetime import datetime

from msgspec import Struct


class Comparison(Struct):
    """Diebold and Mariano's test of a rival's loss against ours. Positive means ours is lower."""

    statistic: float
    p_value: float


class LevelScore(Struct):
    """The tests are given by their p-values."""

    confidence: float
    breaches: int
    breach_rate: float
    kupiec: float
    independence: float
    christoffersen: float
    traffic_light: str
    es_ratio: float
    es_test: float
    pinball: float
    pinball_test: Comparison | None


class ModelScore(Struct):
    levels: list[LevelScore]
    qlike: float
    qlike_test: Comparison | None
    log_score: float
    log_score_test: Comparison | None
    pit: list[int]  # counts in equal bins


class TimeOfDayScore(Struct):
    """The scores of forecasts whose period starts in one half-hour of the local day."""

    start: str
    outcomes: int
    breach_rates: dict[str, list[float]]  # by model, for each confidence
    pinball: dict[str, list[float]]


class HorizonScore(Struct):
    horizon: str
    outcomes: int
    start: datetime
    end: datetime
    models: dict[str, ModelScore]
    time_of_day: list[TimeOfDayScore]


class Curves(Struct):
    """For plots, at the highest confidence. A long history keeps only its worst returns."""

    times_s: list[int]
    returns: list[float]
    var: list[float]
    gains: dict[str, list[float]]  # each rival's pinball loss less ours so far, over our total


class Allocation(Struct):
    """The annualized results of holding the minimum-variance weights of one model."""

    volatility: float
    fees: dict[str, float]  # by risk aversion: what an investor would pay to switch to ours


class LargeMove(Struct):
    """A loss of over three times its 99% VaR. `rule` and `delay_s` are null if nobody was paged."""

    at: datetime  # when it became that large
    loss: float  # a log return
    times_var: float
    overnight: bool
    rule: str | None
    delay_s: float | None


class AlertScore(Struct):
    """A page is an alert that begins to fire as a `warning` or as `critical`."""

    days: int
    pages_a_day: float
    pages: dict[str, int]  # by rule
    infos: dict[str, int]
    large_moves: list[LargeMove]


class SymbolScore(Struct):
    symbol: str
    intervals: int
    horizons: list[HorizonScore]
    minimum_variance: dict[str, Allocation] | None = None  # of a portfolio, by model
    alerts: AlertScore | None = None


class Scored(Struct):
    score: SymbolScore
    curves: dict[str, Curves]  # by horizon
    unscored: tuple[str, ...] = ()  # the horizons with too few outcomes
    notes: tuple[str, ...] = ()  # on rivals that are left out, or whose fits are in doubt


class Report(Struct):
    schema: int
    interval: str
    calendar: str
    model: str
    notes: list[str]
    symbols: list[SymbolScore]
