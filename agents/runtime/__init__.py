"""What agents run on: the consumer group, ownership, reading, and their state in Kafka."""
