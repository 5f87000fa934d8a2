"""A cached kernel is used only while all that it is built from is unchanged."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import mesa_sir
from mesa_sir.support.compiled import fixed_kernel
from tests.support import python

PACKAGE = Path(mesa_sir.__file__).parent
NEW_FILES = {
    "epidemic/new_constant.py": "VALUE = 1\n",
    "lattice/new_part.py": """
from mesa_sir.support.compiled import inlined
from ..epidemic.new_constant import VALUE

@inlined
def part():
    return VALUE
""",
    "lattice/new_kernel.py": """
from mesa_sir.support.compiled import kernel
from mesa_sir.lattice import (
    placing,  # a comment (with brackets)
    new_part as parts,
)

@kernel
def answer():
    return parts.part()
""",
}


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_its_sources_change_and_only_then(tmp_path):
    copy = tmp_path / "mesa_sir"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in NEW_FILES.items():
        (copy / name).write_text(text)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    env.pop("NUMBA_CACHE_DIR", None)

    def answer_and_whether_compiled():
        code = "from mesa_sir.lattice.new_kernel import answer; print(answer())"
        done = python("-B", "-c", code, env=env, cwd=tmp_path)
        return int(done.stdout), "compiling" in done.stderr

    assert answer_and_whether_compiled() == (1, True)
    for name in ("cli/run.py", "viz/style.py"):
        (copy / name).write_text("# edited")
    assert answer_and_whether_compiled() == (1, False)

    cache = copy / "lattice" / "__pycache__"
    (cache / "gone.kernel-1.py312.nbi").touch()
    (cache / "rules.advance-1.py312.1.nbc").touch()
    old_files = set(cache.iterdir())
    (copy / "epidemic/new_constant.py").write_text("VALUE = 2\n")
    assert answer_and_whether_compiled() == (2, True)
    assert not old_files & set(cache.iterdir())

    for suffix, damage in (("nbc", lambda data: data[:100]), ("nbi", lambda data: 0 * data)):
        (file,) = cache.glob(f"new_kernel.*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert answer_and_whether_compiled() == (2, True)
    assert answer_and_whether_compiled() == (2, False)


def test_only_documented_names_of_numba_are_used():
    text = "\n".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    imports = re.findall(r"^ *((?:from|import) numba\..*)", text, re.MULTILINE)
    documented = ("from numba.extending import", "from numba.core import event")
    assert [line for line in imports if not line.startswith(documented)] == []
    assert "_nrt=" not in text


def test_a_kernel_with_fixed_types_reads_any_array_rightly():
    total = fixed_kernel(lambda values: values.sum())
    numbers = np.arange(6)
    assert (total(numbers[::2]), total(numbers), total(numbers / 2)) == (6, 15, 7.5)


def test_a_kernel_is_compiled_only_when_a_run_reaches_it_and_its_errors_come_through():
    @fixed_kernel
    def rare(count: int) -> int:
        if count > 5:
            raise ValueError("too many")
        return count + 1

    @fixed_kernel
    def outer(count: int) -> int:
        return rare(count) if count else 0

    assert outer(0) == 0 and not rare.dispatcher.signatures
    assert outer(2) == 3 and rare.dispatcher.signatures
    with pytest.raises(ValueError, match="too many"):
        outer(9)
