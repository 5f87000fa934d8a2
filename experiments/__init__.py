"""The papers' studies and the speed benchmark. They use only the public API."""
