"""Tests and scores of forecasts, and the usual forecasters to hold them against."""
