"""What is stored: every key of every record group, with its type, its shape and its meaning.

The keys are the format. They keep their spelling whatever the attributes that they come from are
called. To change what is stored:

1. Raise VERSION, and change the declarations here.
2. Add to `migrations.py` a function that turns the last format's values into the new ones.
3. Name the key beside its attribute in the `dump_` and `load_` functions of its part.
4. Write the new golden file: `python -m tests.stream.state.test_state`.
"""

from typing import Any, Literal, NamedTuple

VERSION = 2

Values = dict[str, Any]  # one group's values, by key
Dtype = Literal["f8", "f4", "i8"]


class Plain(NamedTuple):
    type: type
    meaning: str
    nullable: bool = False  # It may be None.


class Array(NamedTuple):
    dtype: Dtype
    shape: tuple[int | str, ...]  # A number is fixed by the format, and a name is in DIMENSIONS.
    meaning: str
    nullable: bool = False
    # It changes at almost every save, so the codec keeps it in the header up to a larger size.
    inline: bool = False


Part = dict[str, Plain | Array]


class Group(NamedTuple):
    """The keys of one kind of record. Of an optional part, all keys are stored or none."""

    required: Part
    optional: tuple[Part, ...] = ()
    inherited: tuple[Part, ...] = ()  # left by a migration for another group, and never written

    def fields(self) -> Part:
        parts = (self.required, *self.optional, *self.inherited)
        return {key: field for part in parts for key, field in part.items()}


# Within one record, a dimension has the same size wherever it appears.
DIMENSIONS = {
    "id_slots": "of a hash table of trade ids",
    "early_ticks": "ticks that wait for their time, or for their symbol's turn to close",
    "slots": "intervals in 24 hours",
    "minutes": "prices on the trading day's one-minute grid, or 0 before the first day",
    "days": "whole days in the history",
    "confidences": "confidence levels in the settings",
    "horizons": "forecast horizons",
    "forecast_rows": "the horizons, and one more for the gap before the next interval",
    "window": "rows that the rolling window can hold",
    "columns": "of an observation: the return, the measures, their variances and the regressors",
    "warm": "parameters that the sampler of a refit starts from",
    "parameters": "rows of a particle filter's table",
    "state_rows": "time scales, and with leverage one more for the last error",
    "particles": "a multiple of the 64 draws",
    "kalman_filters": "particles of the multiscale model",
    "factor_draws": "posterior draws of the multiscale model's factors",
    "effects": "of the calendar, for all the horizons within a day",
    "short_horizons": "horizons within a day",
    "draws": "posterior draws of a regime model",
    "states": "of a regime model",
    "features": "of a regime's log density",
    "holdings": "of a portfolio, with its exchange rates, in the order of `symbols` in its lists",
    "factors": "of a portfolio's factor model",
    "variances": "log variances of that model: one for each holding, then for each factor",
    "past_days": "days whose returns a portfolio keeps",
    "message_words": "eight-byte pieces of compressed JSON",
    "forecast_width": "numbers in a flat `RawForecast`",
    "list_words": "eight-byte pieces of a JSON text",
    "steps": "values kept of an outside series",
}

# Group "open": what changes with every tick of a symbol.

# The layouts of the intake's records, whose fields `intake/dtypes.py` explains. Only the order and
# the types are stored, as eight-byte words.
INTAKE_RECORD = (
    ("starts", "i8", (2,)),
    ("ends", "i8", (2,)),
    ("opens", "i8", (2,)),
    ("ticks", "i8", (2,)),
    ("trades", "i8", (2,)),
    ("variances", "f8", (2,)),
    ("closed_until", "i8"),
    ("newest", "i8"),
    ("anchor", "f8"),
    ("leap", "i8"),
    ("leap_price", "f8"),
    ("leap_spread", "f8"),
    ("leap_id", "i8"),
    ("leap_variance", "f8"),
    ("leap_size", "f8"),
    ("leap_is_bar", "i8"),
    ("leap_doubts", "i8"),
    ("leap_believed", "i8"),
    ("accepted", "i8"),
    ("changes", "i8"),
    ("price", "f8"),
    ("price_ts", "i8"),
    ("usual_change", "f8"),
    ("usual_wait", "f8"),
    ("usual_spread", "f8"),
    ("quotes", "i8"),
    ("even_steps", "i8"),
    ("on_bars", "i8"),
    ("bar_variance", "f8"),
    ("doubted", "i8"),
    ("doubted_ts", "i8", (32,)),
    ("doubted_prices", "f8", (32,)),
    ("band_low", "f8"),
    ("band_high", "f8"),
    ("opening_price", "f8"),
    ("beyond", "i8"),
    ("beyond_since", "i8"),
    ("beyond_price", "f8"),
    ("ties", "i8"),
    ("tie_ts", "i8"),
    ("tie_prices", "f8", (32,)),
    ("closed_ts", "i8"),
    ("closed_price", "f8"),
    ("closed_moves", "i8"),
    ("ids", "i8"),
    ("id_clashes", "i8"),
    ("reported", "i8"),
)
INTAKE_CELL = (("ts", "i8"), ("price", "f8"))
INTAKE_TICK = (
    *(("ts", "i8"), ("price", "f8"), ("spread", "f8"), ("id", "i8"), ("conditions", "i8")),
    *(("variance", "f8"), ("size", "f8"), ("is_bar", "i8")),
)

_GRID: Part = {
    "grid.empty_run": Plain(int, "intervals in a row without a tick"),
    "grid.skipped": Plain(int, "intervals that passed unpublished while the symbol slept"),
    "grid.packed": Plain(
        bytes, "the INTAKE_RECORD and two intervals' cells, as `packing` has them"
    ),
    "symbol.closes": Plain(int, "intervals closed"),
    "symbol.source": Plain(str, "where the last tick came from"),
    "symbol.heard_ns": Plain(int, "the wall clock at the last tick"),
}
_IDS: Part = {"grid.seen": Array("i8", (2, "id_slots"), "recent trade ids")}
_WAITING: Part = {
    "symbol.early": Array("i8", ("early_ticks", 8), "ticks not yet taken, each an INTAKE_TICK"),
}
_CLOCK: Part = {
    "clock.newest_ns": Plain(int, "the newest event time of a live feed"),
    "clock.delay_ns": Plain(int, "how far that was behind the wall clock"),
    "clock.paced": Plain(bool, "whether ticks come about as fast as they happened"),
}
# A symbol has these here, since a tick can raise one. They are empty if "model" still has them.
_ALERTS: Part = {
    "alerts": Plain(bytes, "JSON: by rule, the firing `Alert`, its calm intervals and its size"),
}
OPEN = Group(_GRID | _ALERTS, optional=(_IDS, _WAITING, _CLOCK))

# Group "close": one interval that a symbol has closed since its snapshot.

CLOSE = Group(
    {
        "start_ns": Plain(int, "the interval's start"),
        "end_ns": Plain(int, "its end"),
        "gap": Plain(int, "what came before it: 0 for nothing, 1 for a night, 2 for a lunch break"),
        "ticks": Plain(int, "its ticks"),
        "trades": Plain(int, "those that did more than repeat the last price"),
        "skipped": Plain(int, "intervals that passed unpublished before it"),
        "previous_price": Plain(float, "the last price of earlier intervals, or NaN"),
        "variance": Plain(float, "what came with its ticks, or 0"),
        "prices": Plain(bytes, "the last in each cell, as `packing` has them"),
    }
)

# The layouts of other records that are stored as rows of numbers: each field and its length.
MEASURER_RECORD = (
    ("signature", 9),
    *(("last_return", 1), ("level", 6), ("weight", 6), ("noise", 6), ("doubt", 6)),
    *(("square", 6), ("rise_product", 6), ("rise_square", 6)),
    *(("longer", 6), ("excess", 6), ("excess_square", 6)),
    *(("price", 1), ("tick", 1), ("votes", 1), ("prices", 1), ("intervals", 1), ("offset", 3)),
    *(("direction", 3), ("steps", 3), ("continued", 3), ("recent_steps", 3), ("recent_squares", 3)),
    ("return_noise", 1),
)
MEASURER_WORDS = 94
TAILS_RECORD = (("shared", 2), ("skew", 2), ("count", 1), ("depth", 1))
PENDING_RECORD = (
    *(("left", 1), ("length", 1), ("probed", 6), ("factor", 1)),
    *(("log_return", 1), ("variance", 1), ("stale", 1), ("settled", 1)),
)
DRAW_RECORD = (("sigma", 4), ("burst", 1), ("jump", 1), ("leverage", 1), ("trend", 1), ("ratio", 1))

# Parts that a symbol and a portfolio both have.

_MADE_FOR: Part = {
    "for.time": Plain(str, "the interval and the calendar that the state was made for"),
    "for.horizons": Plain(bytes, "the names of its horizons, as JSON"),
    "for.levels": Plain(bytes, "the confidence levels that it was made for, as JSON"),
}
_LEVEL: Part = {
    "level.now": Plain(float, "the latest variance, freed of the time of day"),
    "level.recent": Plain(float, "its geometric mean over days"),
    "level.usual": Plain(float, "its geometric mean over weeks"),
    "level.count": Plain(int, "variances seen"),
}
_BREACHES: Part = {
    "breaches.depths": Array("i8", (250,), "a ring of how many levels each return breached"),
    "breaches.judged": Plain(int, "returns ever judged"),
}
_CALIBRATOR: Part = {
    "calibrator.tails": Array("f8", ("forecast_rows", 6), "the TAILS_RECORD of each row"),
    "calibrator.pending": Array("f8", ("horizons", 4, 13), "each a PENDING_RECORD", inline=True),
    "calibrator.gap": Array("f8", (2, 3), "by side, the next gap's VaR at two levels and its ES"),
    "calibrator.steps": Plain(int, "forecasts made"),
}
# A series has one of these two corrections of scale.
_REGRESSION: Part = {
    "regression.memory": Array("f8", (18,), "running averages that the signals are made from"),
    "regression.by_slot": Array("f8", ("slots", 2), "forecast errors by time of day"),
    "regression.by_hour": Array("f8", (168, 2), "forecast errors by hour of the week"),
    "regression.filters": Array("f8", ("horizons", 467), "weights, their covariance, and 3 sums"),
    "regression.kept": Array("f8", ("horizons", 4, 29), "pending forecasts' signals", inline=True),
    "regression.last": Array("f8", (3,), "the last forecast's time-of-day scale, slot and hour"),
}
_PATTERNS: Part = {
    "patterns.effects": Array("f4", ("effects", 2), "each effect, and the outcomes behind it"),
    "patterns.kept": Array("i8", ("short_horizons", 4, 3), "pending forecasts' effects"),
}
_LATEST: Part = {
    "latest": Array(
        "i8", ("message_words",), "the last close's messages: JSON, zlib, then zeros", inline=True
    ),
}
_RISK = _LEVEL | _BREACHES | _CALIBRATOR
_PUBLISHED_VAR: Part = {
    "limits.var": Array("f8", (2, "confidences"), "the next interval's VaR, long and short"),
    "limits.scale": Plain(float, "that interval's variance factor"),
    "limits.gap_var": Array("f8", (2, "confidences"), "the next gap's VaR, long and short"),
    "limits.gap_scale": Plain(float, "that gap's variance factor"),
    "limits.recent_sd": Plain(
        float, "a geometric mean of the forecasts' standard deviations, or 0"
    ),
    "limits.raised": Plain(float, "the last of those over the mean before it, from 1 to 1.5"),
}

# Group "model": a snapshot of what changes when an interval of a symbol closes.

_ESTIMATOR: Part = {
    "for.rows": Plain(bytes, "the measures and regressors that the window holds, as JSON"),
    "for.model": Plain(str, "the model that the filter belongs to"),
    "estimator.closes": Plain(int, "the symbol's closes so far. Each later one is a CLOSE."),
    "estimator.quiet": Plain(int, "intervals since the price last moved"),
    "estimator.untraded": Plain(int, "intervals since the last trade"),
    "estimator.unseen": Plain(float, "the variance factor of the intervals since the last price"),
    "estimator.unseen_gap": Plain(float, "the variance factor of the gaps since the last price"),
    "measurer.memory": Array("f8", (MEASURER_WORDS,), "the MEASURER_RECORD"),
}
_OUTSIDE_USE: Part = {"rows.since_ns": Plain(int, "the time up to which outside series were used")}
_MULTISCALE: Part = {
    "multiscale.uncrossed": Plain(float, "on a coarse grid, the time since the last measure"),
    "multiscale.opening_share": Plain(
        float, "the share of an opening interval after its first price"
    ),
    "multiscale.large_gap_days": Array("i8", (64,), "the ordinals of days that had a large gap"),
    "multiscale.large_gap_sizes": Array("f8", (64,), "how large each was, from 0 to 1"),
}
_DAY: Part = {
    "day.date": Plain(int, "the trading day's ordinal, or 0"),
    "day.log_prices": Array("f8", ("minutes",), "its prices, without the returns over gaps"),
    "day.gap_total": Plain(float, "the sum of the returns that were taken out"),
    "day.variance": Plain(float, "its variance so far"),
    "day.ticks": Plain(int, "its ticks so far"),
    "day.history": Array("f8", ("days", 2), "each day's variance and its standard error"),
}
_ACTIVITY: Part = {
    "activity.slots": Array("f4", (2, "slots"), "time-of-day terms and their weights", inline=True),
    "activity.level": Plain(float, "the log intensity of ticks"),
    "activity.doubt": Plain(float, "the variance of that level"),
    "activity.noise": Plain(float, "the variance of an interval's own noise"),
    "activity.count": Plain(int, "intervals learned from"),
    "activity.silence": Plain(float, "the log chance of the present run without a trade"),
    "repeats.traded": Plain(float, "a decaying count of intervals with a trade"),
    "repeats.runs": Plain(float, "a decaying count of runs of intervals that only repeat a price"),
    "repeats.repeated": Plain(float, "a decaying count of the intervals in those runs"),
    "repeats.run": Plain(int, "the length of the present run"),
    "activity.empty": Plain(float, "a decaying count of empty intervals"),
    "activity.empty_expected": Plain(float, "a decaying count of those that were expected"),
}
_SEASON: Part = {
    "season.prior": Array("f8", ("slots",), "the prior volatility by time of day"),
    "season.variances": Array("f8", ("slots",), "the learned variance factors"),
    "season.today": Array("f8", ("slots",), "today's volatilities so far", inline=True),
    "season.moments": Array("f8", (3, "slots"), "decaying sums of 1, a ratio and its square"),
    "season.roughness": Array("f8", (2,), "decaying sums of half squared steps, and of 1"),
    "season.gap_variances": Array("f8", (3,), "variance factors by the kind of gap"),
    "season.gap_weights": Array("f8", (3,), "the gaps behind each factor"),
}
_REFITS: Part = {
    "tracker.intervals": Plain(int, "intervals seen"),
    "tracker.informative": Plain(int, "observations that held a return or a measure"),
    "tracker.next_refit": Plain(int, "the count of those at which the next refit is due"),
    "tracker.fit_id": Plain(str, "the accepted refit, if there is one", nullable=True),
    "tracker.warm": Array("f8", ("warm",), "where the next refit starts", nullable=True),
    "tracker.first_row": Plain(int, "the first observation since the last break, or 0"),
    "window.rows": Array("f4", ("window", "columns"), "a ring of the latest observations"),
    "window.count": Plain(int, "observations ever appended"),
}
_REFIT_REQUEST: Part = {
    "request.end_ns": Plain(int, "when the refit under way was asked for"),
    "request.window_count": Plain(int, "the observation up to which it sees the window"),
    "request.due": Plain(int, "the count of intervals at which it takes effect"),
}
# Each kind of filter is one optional part, whose keys start with "filter.".
_MULTISCALE_FILTER: Part = {
    "filter.origin": Plain(float, "the log variance that the level is measured from"),
    "filter.factors": Array("f4", ("factor_draws", 9), "the posterior draws, each a DRAW_RECORD"),
    "filter.particles": Array(
        "f4", ("kalman_filters", 20), "5 means, then their covariance's upper triangle", inline=True
    ),
    "filter.recent": Array("f8", (4,), "two trends, the share of zeros, and the last one's place"),
    "filter.break_sums": Array("f8", (2,), "the evidence of a break upwards, and downwards"),
    "filter.break_rows": Array("i8", (2,), "the observations since each sum left zero"),
}
_PARTICLE_FILTER: Part = {
    "filter.level": Plain(float, "the log variance that the states are measured from"),
    "filter.table": Array("f8", ("parameters", 64), "the posterior draws, one a column"),
    "filter.states": Array("f4", ("state_rows", "particles"), "the particles", inline=True),
}
_REGIME_FILTER: Part = {
    "filter.units": Array("f8", (1,), "what returns are divided by"),
    "filter.coefficients": Array("f8", ("draws", "states", "features"), "of each log density"),
    "filter.transition": Array("f8", ("draws", "states", "states"), "transition probabilities"),
    "filter.variances": Array("f8", ("draws", "states"), "each state's variance"),
    "filter.groups": Array("i8", ("draws", "states"), "the regime that each state counts in"),
    "filter.probabilities": Array("f8", ("draws", "states"), "the filtered probabilities"),
}
_OVERLAY: Part = {
    "watch.meaning": Plain(str, "the regime settings that the overlay was made for"),
    "watch.sums": Array("f8", (4,), "the step's count and sum of returns, then of measures"),
}

OVERLAY_PREFIX = "beside."


def _of_overlay(part: Part) -> Part:
    """The regime overlay has a filter of its own. Its keys and dimensions take a prefix."""
    prefixed: Part = {}
    for key, field in part.items():
        if isinstance(field, Array):
            shape = (OVERLAY_PREFIX + n if isinstance(n, str) else n for n in field.shape)
            field = field._replace(shape=tuple(shape))
        prefixed[OVERLAY_PREFIX + key] = field
    return prefixed


MODEL = Group(
    _MADE_FOR | _ESTIMATOR | _DAY | _ACTIVITY | _RISK | _REFITS,
    optional=(
        _LATEST,
        _SEASON,
        _PUBLISHED_VAR,
        _REGRESSION,
        _PATTERNS,
        _OUTSIDE_USE,
        _MULTISCALE,
        _MULTISCALE_FILTER,
        _PARTICLE_FILTER,
        _REGIME_FILTER,
        _REFIT_REQUEST,
        _of_overlay(_OVERLAY | _REFITS),
        _of_overlay(_REGIME_FILTER),
        _of_overlay(_REFIT_REQUEST),
    ),
    inherited=(_ALERTS,),
)

# Group "book": a portfolio.

# The members of the JSON object in "lists".
BOOK_LISTS = {
    "symbols": "the holdings and exchange rates",
    "lines": "by symbol, the `Line` that is held",
    "declared": "each holding's amount in the settings, when they were last followed",
    "terms": "by symbol, the currency and the multiplier of lines that have left",
    "digest": "of the statement in the file of positions that was last followed",
    "in_money": "whether the amounts are money rather than weights",
    "currency": "the base currency, if there is one",
    "newest": "the end of each holding's newest interval",
    "absent": "the holdings that are not waited for",
    "pending": "the `Positions` records that are not yet due",
    "waiting": "the `Holding` records that wait for the other holdings'",
}
_PORTFOLIO: Part = {
    "lists": Array("i8", ("list_words",), "BOOK_LISTS as JSON, padded with spaces"),
    "book.forecast_end_ns": Plain(int, "the end of the interval that was last forecast"),
    "book.quiet": Plain(int, "intervals since any holding had a fresh price"),
    "book.closes": Plain(int, "intervals published"),
    "queue.closed_until": Plain(int, "the end of the last closed interval"),
    "marks.prices": Array("f8", ("holdings",), "the prices at that close, or NaN"),
    "marks.late_prices": Array("f8", ("holdings",), "those that came too late for it, or NaN"),
    "marks.late": Array("f8", ("holdings",), "the returns that came too late for it"),
    "marks.owed": Array("f8", ("holdings",), "true returns not yet counted"),
    "marks.unseen": Array("f8", ("holdings",), "the variance of those"),
    "forecasts.table": Array("f8", ("holdings", "forecast_width"), "the latest forecasts"),
    "forecasts.seen": Array("i8", ("holdings",), "1 once a holding has had its own forecast"),
    "profits.day": Plain(int, "the trading day's ordinal, or 0"),
    "profits.earned": Array("f8", ("holdings",), "its profit so far"),
    "profits.returns": Array("f8", ("holdings",), "its returns so far, or NaN"),
    "profits.past_days": Array("i8", ("past_days",), "the ordinals of earlier days"),
    "profits.past_returns": Array("f4", ("past_days", "holdings"), "their returns, or NaN"),
}
# A portfolio has one of these two models.
_REALIZED: Part = {
    "correlations.sums": Array("f8", (2, "holdings", "holdings"), "fast and slow cross products"),
}
_FACTORS: Part = {
    "factors.loadings": Array("f8", ("holdings", "factors"), "B"),
    "factors.mu": Array("f8", ("variances",), "each log variance's mean"),
    "factors.phi": Array("f8", ("variances",), "its persistence"),
    "factors.sigma": Array("f8", ("variances",), "the size of its shocks"),
    "factors.nu": Array("f8", ("holdings",), "the degrees of freedom of each holding's errors"),
    "factors.mean": Array("f8", ("variances",), "the means of the next log variances"),
    "factors.variance": Array("f8", ("variances",), "and their variances"),
    "factors.next_refit": Plain(int, "the count of rows at which the next refit is due"),
    "window.rows": Array("f4", ("window", "holdings"), "a ring of standardized returns"),
    "window.count": Plain(int, "rows ever appended"),
}
BOOK = Group(
    _MADE_FOR | _PORTFOLIO | _RISK | _ALERTS | _REGRESSION,
    optional=(_PUBLISHED_VAR, _LATEST, _REALIZED, _FACTORS, _REFIT_REQUEST),
)

# Group "outside": a series such as VIX.

OUTSIDE = Group(
    {
        "series.ts_ns": Array("i8", ("steps",), "the time of each value"),
        "series.values": Array("f8", ("steps",), "the last value in each minute"),
    }
)

GROUPS = {"open": OPEN, "close": CLOSE, "model": MODEL, "book": BOOK, "outside": OUTSIDE}
