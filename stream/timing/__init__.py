"""Calendars, intervals and event time."""
