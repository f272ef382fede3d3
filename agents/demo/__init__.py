"""The demo's broker and traffic."""
