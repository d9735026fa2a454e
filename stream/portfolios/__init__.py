"""Portfolios: a second stage, which takes what their holdings' monitors found.

`records` pass between the stages, `queue` lines them up by interval, `marks` and `book` make one
portfolio's messages, and `desk` holds all the portfolios of a monitor.
"""
