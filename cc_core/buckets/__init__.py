"""Compressed Counting in buckets: each key is projected onto the few registers of one small sketch."""
