"""The operating rules that rule-curve follows. Arrays have a row for each run."""
