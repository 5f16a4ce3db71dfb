"""The seeded trials that qualify an installation, and the features that they cover."""
