"""What cannot be compiled is refused when the model is made, in one line with a remedy."""

import pytest

from mesa_sir import Person, SIRModel
from tests.compiler.twins import defined, model_of, rule
from tests.support import python, refused


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("self.n = self.x", ["stores a float", "n: float = 0.0"]),
        ("self.flag = 1", ["flag holds a truth value"]),
        ("self.x = 'high'", ["stores text"]),
        ("self.x = self.cellmates[0]", ["stores a person"]),
        ("self.worry = 1.0", ["`self.worry = 1.0`", "`worry = -1`"]),
        ("self.x = self.flags", ["`self.flags`", "did you mean flag?"]),
        ("self.state = 'Recoverd'", ["did you mean 'Recovered'"]),
        ("self.group = 'old'", ["no groups"]),
        ("self.unique_id = 3", ["cannot be assigned"]),
        ("self.flag = self.state in {'Infected'}", ["never finds a state", "tuple"]),
        ("self.flag = self.n is 1", ["write =="]),
        ("self.flag = self.n == 'one'", ["compares"]),
        ("self.x = random.random()", ["model's seed", "self.random"]),
        ("self.x = np.random.rand()", ["model's seed"]),
        ("self.x = np.exp(self.x)", ["exp of numpy", "use math"]),
        ("self.x = self.rng.zipf(2)", ["rng.zipf", "normal"]),
        ("self.x = self.rng.random(3)", ["too many positional"]),
        ("print(self.x)", ["compiled=False"]),
        ("self.n = len(str(self.x))", ["str is not compiled"]),
        ("self.n = len(self.model.agents)", ["model.count"]),
        ("self.n = self.model.infectd", ["did you mean infected?"]),
        ("self.model.infection_probability = 0.5", ["cannot be assigned"]),
        ("self.model.add_person()", ["add_person is not compiled", "your model's step"]),
        ("self.n = self.model.space.counts()", ["counts is not compiled"]),
        ("Agent.n += 1", ["cannot be assigned"]),
        ("self.step()", ["calls itself"]),
        ("self.cellmates.pop()", ["pop of a list"]),
        ("for x in (o.x for o in self.cellmates): break", ["make it a list"]),
        ("self.n = len({self.n, 1})", ["making a set"]),
        ("self.flag = self.state in ('Infectd', 'Dead')", ["did you mean 'Infected'"]),
        ("self.__hidden = 1", ["begin it with one _"]),
        ("seen = {1: 2}", ["making a dict"]),
        ("self.x = [1, 2][self.x]", ["not an index"]),
        ("self.x = missing", ["not defined"]),
        ("try: pass\nfinally: pass", ["try is not compiled", "with if"]),
        ("import os", ["top of the file"]),
        ("if self.flag: y = 1\nself.n = y", ["y may have no value"]),
        ("y = self\nif self.flag: y = 2", ["mixes a person with a whole number"]),
        ("a = []\nb = a\nb.append(self)\nself.x = a[0].x", ["list"]),
    ],
)
@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_a_refusal_names_the_line_the_construct_and_the_remedy(body, words):
    with refused("cannot compile `", "in Agent.step (<cell ", "line ", ";", *words):
        model_of(rule(body))


def test_the_line_is_that_of_the_helper():
    source = rule("self.x = helper(self)", before="def helper(person):\n    return {}\n")
    with refused("`{}` in helper (<cell", "line 2)"):
        model_of(source)


def test_shared_things_cannot_be_written():
    with refused("changes a read-only array"):
        model_of(rule("SHARED[0] = 1", before="SHARED = np.zeros(3)"))
    with refused("changes a read-only list"):
        model_of(rule("LOG.append(self.x)", before="LOG = []"))
    with refused("float32"):
        model_of(rule("self.x = NARROW[0]", before="NARROW = np.zeros(3, np.float32)"))


def test_python_cannot_store_a_wrong_type_either():
    model = model_of(rule("pass").replace("x = 0.5", "x = 0.5; role = 'nurse'"))
    person = next(iter(model.agents))
    for name, value in (("n", 0.5), ("flag", 2), ("x", "high"), ("n", 10**19), ("role", "cook")):
        with refused(f"{name}="):
            setattr(person, name, value)
    with refused("n=0.5", "n: float = 0.0"):
        model_of(rule("pass"), **{"agent_class.n": 0.5})


def test_two_classes_cannot_give_one_name_two_types():
    source = """
    class One(Person, KEYWORD):
        x = 1
    class Other(Person, KEYWORD):
        x = 1.0
    AGENTS = {One: 0.5, Other: 0.5}
    """
    with refused("Other.x", "one type"):
        model_of(source)


def test_a_class_without_source():
    names = {"Person": Person, "__name__": "typed"}
    exec(
        compile("class A(Person, compiled=True):\n def step(self): pass", "<stdin>", "exec"), names
    )
    with refused("A.step", "<stdin>", "in a file or in a notebook"):
        SIRModel(agent_class=names["A"])


@pytest.mark.slow
def test_a_class_on_the_command_line():
    source = rule("self.n += 1").replace(", KEYWORD", ", compiled=True")
    run = "model = SIRModel(agent_class=Agent); model.step(); print(model.people.column('n').sum())"
    assert python("-c", f"from mesa_sir import *\n{source}{run}", "more").stdout == "20000\n"


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ("def on_infected(self): pass", ["def on_infected(self, source)"]),
        ("def __init__(self, unique_id, model): pass", ["def __init__(self, model)"]),
        ("def __init__(self, model): self.n = len(self.cellmates)", ["not made yet"]),
        ("def __init__(self, model): self.seen = []", ["stores a list", "store a number"]),
        ("def __init__(self, model): self.mood = Mood.CALM", ["enum", "plain numbers"]),
        ("mood = Mood.CALM\n def step(self): self.mood = 1", ["same for the whole class"]),
        ("n: int\n def step(self): self.n = 1", ["n is not a numeric or boolean attribute"]),
    ],
)
def test_a_class_that_cannot_be_compiled(members, words):
    source = "import enum\nMood = enum.IntEnum('Mood', 'CALM')\n"
    source += f"class Agent(Person, KEYWORD):\n {members}"
    with refused("cannot compile", *words):
        model_of(source)


def test_a_default_that_is_assigned_during_a_run_is_not_ignored():
    model = model_of(rule("self.x += self.n"))
    type(next(iter(model.agents))).n = 5
    with refused("Agent.n was assigned after", "model.people.column('n')"):
        model.step()


def test_the_keyword_takes_a_truth_value():
    with refused("compiled="):
        defined(rule("pass"), ", compiled='fast'")
