"""The worker's port: the live page, metrics and probes."""
