"""The live core run over history, and its forecasts scored.

`running` replays symbols in parallel, `trace` keeps what they published, `targets` pairs forecasts
with outcomes, `scoring` makes the `results`, and `page` and `printing` show them.
"""
