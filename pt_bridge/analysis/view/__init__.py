"""A result's tables as blocks and pictures. It sees no fit and no patient."""
