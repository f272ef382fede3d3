"""From registers to estimates with intervals."""
