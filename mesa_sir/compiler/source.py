"""Finding the source of a user's function."""

import ast
import linecache
import sys
from functools import lru_cache
from types import CodeType

from mesa_sir.compiler.values import Refusal

Sources = dict[CodeType, str]
"""The source text of each function. A class keeps a copy, which survives an edit of the file, and
goes with the class from a notebook to a worker."""


def remember(code: CodeType, sources: Sources) -> str:
    """The text of the file or the notebook's cell that holds this code; empty if there is none."""
    if not sources.get(code):
        linecache.checkcache(code.co_filename)
        text = "".join(linecache.getlines(code.co_filename))
        if not text and code.co_filename == "<string>" and sys.argv[:1] == ["-c"]:
            text = sys.orig_argv[-len(sys.argv)]
        sources[code] = text
    return sources[code]


@lru_cache(64)
def _definitions(text: str) -> dict[tuple[str, int], ast.FunctionDef]:
    """The functions by name and first line, which is that of the first decorator, if any."""
    try:
        nodes = ast.walk(ast.parse(text))
    except SyntaxError:
        return {}
    found = [node for node in nodes if isinstance(node, ast.FunctionDef)]
    return {
        (node.name, (node.decorator_list[0] if node.decorator_list else node).lineno): node
        for node in found
    }


def definition_of(code: CodeType, sources: Sources) -> ast.FunctionDef:
    if code.co_name == "<lambda>":
        raise Refusal("it is a lambda that was made elsewhere; write it with def")
    found = _definitions(remember(code, sources)).get((code.co_name, code.co_firstlineno))
    if found is None:
        raise Refusal(
            f"the source of {code.co_qualname} cannot be read from {code.co_filename}; "
            "define it in a file or in a notebook"
        )
    return found
