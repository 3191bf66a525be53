"""The statistical tests. `registry` describes each, and `base` says what each must compute."""
