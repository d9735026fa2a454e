import pytest

from volmon.stream.core.validation import load_settings
from volmon.stream.settings.sections import SettingsError


def load(tmp_path, text, encoding="utf-8", **flags):
    path = tmp_path / "volmon.toml"
    path.write_bytes(text.encode(encoding))
    return load_settings(path, flags)


def test_flags_beat_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLMON_SEED", "2")
    monkeypatch.setenv("VOLMON_HTTP_PORT", "9000")
    monkeypatch.setenv("VOLMON_RISK_CONFIDENCES", "0.9, 0.99")
    monkeypatch.setenv("VOLMON_SERVICE_HOST", "set by Kubernetes")
    settings = load(tmp_path, 'seed = 1\ninterval = "1m"\n[http]\nport = 1', seed=3, calendar=None)
    assert (settings.seed, settings.http.port, settings.interval) == (3, 9000, "1m")
    assert settings.risk.confidences == (0.9, 0.99)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    assert load(tmp_path, '# café\r\ninterval = "1m"\r\n', encoding).interval == "1m"


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('intervall = "1m"', "unknown setting intervall. Did you mean interval?"),
        ("[model]\nparticels = 100", "model.particels. Did you mean model.particles?"),
        ('[kafka]\ninterval = "1m"', "Did you mean interval, above the first table?"),
        ('[[alerts]]\nkind = "var_breach"\ntreshold = 1', "Did you mean alerts.threshold?"),
        ('[[alerts]]\nkind = "var_breech"', "Did you mean var_breach?"),
        ('[[alerts]]\nkind = "var_limit"', "needs a `threshold`"),
        ('[[alerts]]\nkind = "var_breach"\nconfidence = 0.9', "add 0.9 to risk.confidences"),
        ('[[alerts]]\nkind = "var_limit"\nthreshold = 1\nhorizon = "2h"', "5m or 1h or 1d"),
        ('[[alerts]]\nkind = "var_breach"\n[[alerts]]\nkind = "var_breach"', "give each a `name`"),
        ('interval = "five"', "interval: expected a duration"),
        ('interval = "7m"', "divide a day"),
        ('lateness = "5m"', "shorter than 5m"),
        ('timezone = "New York"', "IANA"),
        ('[model]\nname = "sv_t"', "Did you mean sv-t?"),
        ("interval = ", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_named_with_its_remedy(tmp_path, text, advice):
    with pytest.raises(SettingsError) as caught:
        load(tmp_path, text)
    assert advice in str(caught.value)


def test_a_misspelt_variable_is_named(monkeypatch):
    monkeypatch.setenv("VOLMON_INTERVL", "1m")
    with pytest.raises(SettingsError, match="Did you mean VOLMON_INTERVAL"):
        load_settings()
