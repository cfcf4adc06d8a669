"""Speed, size and accuracy, measured. Run: python -m benchmarks"""
