"""The real Debezium connector on a real database, beside that database's own sums."""
