"""Text, numbers and tables from the files that users save. Nothing here knows an epidemic."""
