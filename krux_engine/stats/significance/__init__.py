"""From statistics to conclusions: permutations, exact p-values, FDR and q-values."""
