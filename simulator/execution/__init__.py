"""Loading and training policies, and running them here, in local workers or on Dask."""
