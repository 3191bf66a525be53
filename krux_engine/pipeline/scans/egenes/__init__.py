"""The gene-level scan. docs/reference/egene-method.md describes it."""
