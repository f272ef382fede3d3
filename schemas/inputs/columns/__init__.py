"""Reads a whole column of values at once.

The scanners take only the plain forms. Every other cell goes to `values`, which alone defines what a value
means, so a record's result never depends on which of the two read it.
"""
