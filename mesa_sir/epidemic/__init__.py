"""What is simulated. Nothing here runs a model or imports Mesa."""
