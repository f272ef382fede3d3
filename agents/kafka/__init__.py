"""Connections to Kafka and its Schema Registry, and the topics that ccount keeps."""
