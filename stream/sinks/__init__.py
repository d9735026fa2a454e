"""Carrying committed messages to people and programs, without ever holding the monitor up."""
