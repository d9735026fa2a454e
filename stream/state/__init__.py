"""A monitor's state as keyed records, which Kafka and SQLite store alike.

`schema` says what is stored, and `migrations` brings older formats up to date. `codec` turns values
into records and back, and `validation` checks what was read against the schema. `store` saves and
restores a whole monitor; each of the other modules does so for one part of it.
"""
