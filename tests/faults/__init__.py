"""Faults under load on Apache Kafka, with the outcome compared to an undisturbed offline run."""
