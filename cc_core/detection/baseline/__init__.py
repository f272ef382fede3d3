"""What is usual of one series, and how far a window is from it."""
