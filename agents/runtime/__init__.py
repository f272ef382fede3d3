"""What agents run on: the Faust group, its table, and ownership of its partitions."""
