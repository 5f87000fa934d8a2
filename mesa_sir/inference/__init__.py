"""From case counts to an epidemic."""
