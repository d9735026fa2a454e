"""Declares and loads the settings."""
