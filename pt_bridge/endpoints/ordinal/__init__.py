"""An outcome in ordered categories."""
