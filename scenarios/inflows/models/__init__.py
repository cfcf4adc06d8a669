"""The models that draw inflows, series and outages."""
