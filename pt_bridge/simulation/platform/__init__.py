"""A platform's enrolment and looks, and each endpoint's estimate at them, compiled."""
