"""A horizon's scores as rows of text, for the terminal and the report alike."""

import math

from volmon.stream.backtest.alerts import LARGE
from volmon.stream.backtest.results import AlertScore, Allocation, Comparison, HorizonScore
from volmon.stream.backtest.scoring import OURS

Table = tuple[list[str], list[list[str]]]

LEGEND = (
    "Tests show p-values: under 0.05, the forecast is rejected. Loss is the pinball loss over"
    " volmon's, so above 1 is worse than volmon, and DM is the p-value of that difference."
    " ES ratio is the mean loss beyond VaR over the forecast ES."
)


def var_table(score: HorizonScore) -> Table:
    headings = ["model", "level", "breaches", "rate", "Kupiec", "Christoffersen", "Basel"]
    rows = []
    for place, ours in enumerate(score.models[OURS].levels):
        for name, model in score.models.items():
            level = model.levels[place]
            row = [
                name,
                f"{100 * level.confidence:g}%",
                f"{level.breaches:,}",
                f"{level.breach_rate:.2%}",
            ]
            row += [_number(level.kupiec), _number(level.christoffersen), level.traffic_light]
            row += [_number(level.es_ratio, 2), _number(level.es_test)]
            rows.append([*row, _number(level.pinball / ours.pinball), _p_value(level.pinball_test)])
    return [*headings, "ES ratio", "ES test", "loss", "DM"], rows


def density_table(score: HorizonScore) -> Table:
    ours = score.models[OURS]
    rows = [
        [
            name,
            f"{model.qlike - ours.qlike:+.4f}",
            _p_value(model.qlike_test),
            f"{ours.log_score - model.log_score:+.4f}",
            _p_value(model.log_score_test),
        ]
        for name, model in score.models.items()
        if name != OURS
    ]
    return ["volmon's gain over", "in QLIKE", "DM", "in log score", "DM"], rows


def allocation_table(allocations: dict[str, Allocation]) -> Table:
    aversions = list(allocations[OURS].fees)
    rows = [
        [name, f"{each.volatility:.2%}", *(_number(1e4 * fee, 0) for fee in each.fees.values())]
        for name, each in allocations.items()
    ]
    fees = (f"fee to switch, bp a year, aversion {aversion}" for aversion in aversions)
    return ["minimum variance by", "volatility", *fees], rows


def describe_alerts(score: AlertScore) -> str:
    missed = sum(move.rule is None for move in score.large_moves)
    count = len(score.large_moves)
    return (
        f"{score.pages_a_day:.3f} pages a day over {score.days:,} days. Of"
        f" {count:,} {'loss' if count == 1 else 'losses'} over {LARGE:g} times the 99% VaR,"
        f" {missed:,} paged nobody."
    )


def alert_tables(score: AlertScore) -> list[Table]:
    """The counts by rule, and each large loss. A table without rows is left out."""
    by_rule = [
        [rule, f"{score.pages.get(rule, 0):,}", f"{score.infos.get(rule, 0):,}"]
        for rule in sorted(score.pages | score.infos)
    ]
    moves = [
        [
            f"{move.at:%Y-%m-%d %H:%M:%S}",
            f"{-math.expm1(-move.loss):.2%}{' overnight' * move.overnight}",
            f"{move.times_var:.1f}",
            move.rule or "none",
            "" if move.delay_s is None else f"{move.delay_s:.1f} s",
        ]
        for move in score.large_moves
    ]
    tables = [
        (["rule", "pages", "info"], by_rule),
        (["large loss at, UTC", "loss", "times VaR", "paged by", "delay"], moves),
    ]
    return [(headings, rows) for headings, rows in tables if rows]


def _number(value: float, digits: int = 3) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}f}"


def _p_value(comparison: Comparison | None) -> str:
    return _number(comparison.p_value) if comparison else ""
