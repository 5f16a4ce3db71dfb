"""Samplers that make cells, and the engine that passes them through the estimators."""
