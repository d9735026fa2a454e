"""Secrets and TLS. A secret is never a setting, so printing the settings can't leak one."""

import os
import ssl
from pathlib import Path

from volmon.stream.settings.sections import SettingsError, TlsSettings

SECRETS = ("VOLMON_KAFKA_PASSWORD", "VOLMON_MQTT_PASSWORD", "VOLMON_HTTP_TOKEN")


def read_secret(variable: str, file: str | None) -> str | None:
    """Read a secret from the file if one is named, or else from the environment."""
    if file is None:
        return os.environ.get(variable) or None
    try:
        secret = Path(file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise SettingsError(f"can't read the secret in {file}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SettingsError(f"the secret in {file} is not UTF-8 text.") from None
    if not secret:
        raise SettingsError(f"the secret's file {file} is empty.")
    return secret


def read_password(section: str, username: str | None, file: str | None) -> str | None:
    variable = f"VOLMON_{section.upper()}_PASSWORD"
    password = read_secret(variable, file)
    if password and not username:
        raise SettingsError(f"there is a password for {section}, but no {section}.username.")
    return password


def tls_context(section: str, tls: TlsSettings | None) -> ssl.SSLContext | None:
    """The server's certificate and name are always verified."""
    if tls is None or not tls.enabled:
        return None
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        if tls.cert_file:
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    except OSError as error:
        raise SettingsError(
            f"can't load the files of [{section}.tls]: {error.strerror or error}."
            " They must be PEM, with an unencrypted key."
        ) from None
    return context
