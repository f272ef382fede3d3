"""The totals of keys, with their names: exact in a table while they are few, and in a Count-Sketch after that."""
