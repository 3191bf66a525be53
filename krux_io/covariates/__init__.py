"""Covariates: `layouts` and `reading` take them as they come, and `design` makes a matrix of full rank."""
