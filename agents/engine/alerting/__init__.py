"""Findings into alerts: which incidents page, and which are held, covered or muted."""
