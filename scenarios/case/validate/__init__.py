"""The second phase of loading, whose checks span several keys and change nothing."""
