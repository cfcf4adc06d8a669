"""What users ask: comparisons, plans, audits, stress tests and sweeps."""
