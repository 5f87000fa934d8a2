from tests.support import python

PROGRAM = """
import gc
{first}
from mesa_sir.cli.main import main
assert main(["run", "--method", "ode"]) == 0
print(gc.isenabled(), gc.get_freeze_count() > 10_000)
"""


def test_a_run_sets_its_imports_aside_and_then_collects_again():
    assert python("-c", PROGRAM.format(first="")).stdout.endswith("True True\n")


def test_a_program_that_calls_the_command_keeps_its_collector():
    assert python("-c", PROGRAM.format(first="import mesa")).stdout.endswith("True False\n")
