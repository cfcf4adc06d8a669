"""The books: what happened in each month of each run, and where that is kept."""
