"""The authors' own scripts, run from the user's checkout."""
