"""A continuous outcome at several visits, with dropout."""
