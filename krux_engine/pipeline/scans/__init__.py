"""What a scan computes: the pair scans, and the eGene scan."""
