"""Cells in, estimates out.

The first axis of every array is the stage. A second axis, if there is one, holds replicates, and values that
are the same in all replicates have the shape (stages, 1).
"""
