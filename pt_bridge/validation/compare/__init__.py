"""`compare`: our results against a table from any other program."""
