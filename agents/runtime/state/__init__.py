"""Where state is kept in Kafka: the table, the change log and the snapshots."""
