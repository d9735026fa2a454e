"""Turns messages and their fields into columns of ticks."""
