"""What the automatic rule catches, and its false alarms."""
