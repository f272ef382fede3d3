"""Updates into shards and their changes: the watermark, panes, and which groups a partition keeps."""
