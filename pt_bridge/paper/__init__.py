"""The studies and printed figures of Zhan, Zhang, Shu and Gu, and their reproduction."""
