import os

from hypothesis import settings

os.environ.setdefault("SOLARA_TELEMETRY_MIXPANEL_ENABLE", "false")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
