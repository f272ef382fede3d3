"""All that a monitor keeps for a span of updates, and the statistics that it gives."""
