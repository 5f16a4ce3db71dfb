"""A measured outcome, compared by its mean."""
