"""Several analyses from one plan, and their order of testing."""
