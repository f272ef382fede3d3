"""Numbers, times and durations as text. Settings and inputs both hold them."""
