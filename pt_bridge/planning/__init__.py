"""Scenarios, allocation, power and sample size."""
