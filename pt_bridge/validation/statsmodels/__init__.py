"""The selected patients, fitted with statsmodels."""
