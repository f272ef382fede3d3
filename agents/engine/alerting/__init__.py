"""Findings into incidents, and incidents into alerts."""
