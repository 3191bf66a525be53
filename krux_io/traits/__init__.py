"""What is known of traits beside their values: IDs, positions and groups."""
