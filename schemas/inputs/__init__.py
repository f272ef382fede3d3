"""From records and files to updates."""
