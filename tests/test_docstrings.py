"""Every public function, class and method documents its arguments and its result."""

import inspect
import re

import pytest

from docs.site.public import INTERNAL, NAMES, doc_of, members, parameters


def documented_arguments(doc):
    section = re.search(r"^Args:\n((?: {4}.*\n?)+)", doc, re.MULTILINE)
    return set(re.findall(r"^ {4}\**(\w+): \S", section[1] if section else "", re.MULTILINE))


def faults_of(doc, value=None):
    """What a docstring lacks, or has too much. `value` is what it documents, if that is called."""
    if not doc:
        yield "no docstring"
    if value is None:
        return
    taken, documented = parameters(value), documented_arguments(doc)
    names = {each.name for each in taken}
    yield from (f"Args lacks {name}" for name in sorted(names - documented))
    if all(each.kind is not each.VAR_KEYWORD for each in taken):
        yield from (f"Args has {name}, which it does not take" for name in documented - names)
    gives = not inspect.isclass(value) and inspect.signature(value).return_annotation is not None
    if gives and not re.search(r"^Returns:\n {4}\S", doc, re.MULTILINE):
        yield "no Returns"


@pytest.mark.parametrize("name", NAMES)
def test_it_is_documented(name):
    value = NAMES[name]
    faults = list(faults_of(doc_of(name), value if callable(value) else None))
    for member in members(value) if inspect.isclass(value) else ():
        where = f"{member.origin.__name__}.{member.name}"
        faults += [f"{where}: {fault}" for fault in faults_of(member.doc, member.function)]
    assert not faults, "; ".join(faults)


def test_the_check_finds_each_kind_of_fault():
    def add(first, second) -> int: ...

    assert list(faults_of("Add.\n\nArgs:\n    first: One.\n    third: Another.", add)) == [
        "Args lacks second",
        "Args has third, which it does not take",
        "no Returns",
    ]
    assert list(faults_of("")) == ["no docstring"]


def test_the_list_of_internal_members_names_real_classes():
    classes = filter(inspect.isclass, NAMES.values())
    assert set(INTERNAL) <= {base.__name__ for kind in classes for base in kind.__mro__}
