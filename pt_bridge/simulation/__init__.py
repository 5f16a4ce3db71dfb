"""Scenarios, schedules and samplers, and `simulate`."""
