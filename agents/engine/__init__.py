"""Plain objects, with no Kafka and no clock, that files and topics both drive. Each stage has a folder."""
