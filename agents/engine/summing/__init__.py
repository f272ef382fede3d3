"""Changes into reports: of all time, and of windows."""
