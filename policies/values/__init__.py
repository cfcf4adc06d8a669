"""Long-run water values: SDDP on dated months that end on a yearly cycle."""
