"""The moving window of the paper: its months, its split quota, and its training by SDDP."""
