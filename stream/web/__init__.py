"""The HTTP port: the live page, its JSON API, metrics and probes."""
