import numpy as np
import pytest

from tests.stream.driving import MINUTE, batch, ns, on, replay, walk


def two_days(calendar):
    stamps, prices = walk(2 * 1440 - 60)
    if calendar == "XNYS":
        minute = stamps // MINUTE % 1440
        stamps, prices = (x[(minute > 870) & (minute <= 1260)] for x in (stamps, prices))
    return stamps, prices, stamps > ns("2024-01-09")


@pytest.mark.parametrize("calendar", ["XNYS", "24/7"])
@pytest.mark.parametrize("split", [2, 20, 0.1])
def test_a_declared_split_changes_only_the_price(calendar, split):
    stamps, prices, after = two_days(calendar)
    declared = [{"symbol": "A", "date": "2024-01-09", "split": split}]
    plain = replay(batch(stamps, prices), calendar=calendar, model__name="sv")
    traded = batch(stamps, np.where(after, prices / split, prices))
    adjusted = replay(traded, calendar=calendar, model__name="sv", adjustments=declared)
    assert not on("rejects", adjusted)
    ours = on("volatility", adjusted)
    theirs = on("volatility", plain)
    for name in "log_return", "overnight_return", "rv":
        found, wanted = ([getattr(m, name) or 0 for m in ms] for ms in (ours, theirs))
        np.testing.assert_allclose(found, wanted, atol=1e-12)
    assert ours[-1].price == prices[-1] / split


def test_a_dividend_is_no_loss():
    stamps, _, after = two_days("XNYS")
    declared = [{"symbol": "A", "date": "2024-01-09", "dividend": 2}]
    messages = replay(batch(stamps, 100 - 2 * after), calendar="XNYS", adjustments=declared)
    assert [m.overnight_return for m in on("volatility", messages)][78] == pytest.approx(0)
