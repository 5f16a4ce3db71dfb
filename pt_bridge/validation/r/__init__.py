"""The second program: how R is run, what it is given, and its figures against ours."""
