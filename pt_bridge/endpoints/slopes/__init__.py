"""A continuous outcome that is measured over time, and whose slope is compared."""
