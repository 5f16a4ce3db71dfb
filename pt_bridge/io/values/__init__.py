"""Text to numbers, dates and labels."""
