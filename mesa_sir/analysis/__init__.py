"""Running models and measuring how they differ."""
