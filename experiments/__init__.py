"""The papers' studies, three worked ones and the speed benchmark. All use only the public API."""
