"""One run: the policy contract, the SimPy month and the referee."""
