"""Samples and bits to numbers with intervals, and numbers to verdicts. Pure functions."""
