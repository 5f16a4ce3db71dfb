"""An event that a patient has or has not."""
