"""What studies give back: frames, sentences and plain data."""
