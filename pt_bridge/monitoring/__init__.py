"""Interim looks: the rule, the history, and `monitor`."""
