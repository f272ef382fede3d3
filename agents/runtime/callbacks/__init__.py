"""An app's callbacks, and how each gets its messages at least once."""
