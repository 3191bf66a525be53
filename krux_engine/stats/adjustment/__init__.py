"""Adjust traits for covariates before they are tested."""
