"""What each endpoint says of a scenario."""
