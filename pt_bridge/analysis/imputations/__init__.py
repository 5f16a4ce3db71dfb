"""The analyses of several imputations, pooled into one result."""
