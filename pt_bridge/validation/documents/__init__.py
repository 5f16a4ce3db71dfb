"""Checking a delivered file: it is read as a person would read it, and set against the second program's values."""
