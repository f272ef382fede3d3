"""The running system and the command line. The Python names in this package are internal."""
