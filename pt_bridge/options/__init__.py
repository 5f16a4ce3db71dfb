"""Declaring an option once for every interface, and checking its value."""
