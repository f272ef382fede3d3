"""Importing this does what every worker does first. See `forked.py`."""

from agents.worker import warm_up
from schemas.config.monitor import Monitor

warm_up(Monitor.model_validate({"key": "k"}))
