import os
import signal

from hypothesis import settings

os.environ.setdefault("SOLARA_TELEMETRY_MIXPANEL_ENABLE", "false")
# The tests already fill every core, so the threads of NumPy's BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell's background job ignores Ctrl-C, and so would every process that a test interrupts.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
