"""From a series of statistics to a few firings and resolutions."""
