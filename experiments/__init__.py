"""The papers' studies, four worked ones and the speed benchmark. All use only the public API."""
