"""Our numbers against those of statsmodels, R, the authors' scripts, or anyone's table."""
