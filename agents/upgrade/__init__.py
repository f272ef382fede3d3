"""Brings the state that earlier releases stored up to the present format."""
