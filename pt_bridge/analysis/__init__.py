"""`analyze`, its result and its views."""
