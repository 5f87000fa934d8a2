"""Each construct that can be compiled does what it does in Python, errors included."""

import re

import pytest

from mesa_sir import Groups, InputError
from tests.compiler.twins import assert_same, model_of, rule

MIX = """
def mix(person, *, value):
    person.x = math.fmod(person.x * 1.7 + value, 3)
"""


def each_of(*expressions, start=""):
    """A rule whose `x` depends on every bit of every expression."""
    lines = [start, *(f"self.x = (self.x * 1.7 + ({each})) % 3" for each in expressions)]
    return "\n".join(lines)


@pytest.mark.slow
def test_the_draws_of_random():
    calls = [
        *("random()", "uniform(-1, 2)", "randint(1, 6)", "randrange(10)", "randrange(2, 40, 3)"),
        *(
            "randrange(9, -9, -2)",
            "randrange(2**45) % 7",
            "getrandbits(40) % 9",
            "choice(range(1))",
        ),
        *("gauss(1, 2)", "normalvariate(0, 1)", "expovariate(2)", "lognormvariate(0, 0.5)"),
        *("gammavariate(0.5, 1)", "gammavariate(3, 2)", "betavariate(2, 5)", "paretovariate(3)"),
        *("weibullvariate(1, 2)", "vonmisesvariate(0, 2)", "triangular()", "triangular(0, 4, 1)"),
        *("choices([1, 2, 3], k=2)[1]", "choices([1, 2, 3], [0.2, 0, 5])[0]"),
        *("sample(range(21), 4)[3]", "sample(range(22), 4)[3]", "sample(range(85), 7)[6]"),
        "sample(range(86), 7)[6]",
    ]
    start = "order = [1, 2, 3, 4]; self.random.shuffle(order)"
    assert_same(rule(each_of("order[0]", *(f"self.random.{c}" for c in calls), start=start)), 3)


@pytest.mark.slow
def test_the_draws_of_rng():
    calls = [
        *("random()", "uniform(-1, 2)", "integers(6)", "integers(2, 4, endpoint=True)"),
        *("integers(2**40) % 7", "normal(1, scale=2)", "standard_normal()", "lognormal(0, 0.5)"),
        *("exponential(2)", "gamma(0.5)", "beta(2, 5)", "poisson(3)", "poisson(40)"),
        *("geometric(0.2)", "binomial(8, 0.3)", "binomial(500, 0.7)", "choice(5)"),
        *("choice([2.5, 1])", "choice([1, 2, 3], p=[0.2, 0.1, 0.7])"),
    ]
    start = "rng = self.rng; order = [1, 2, 3, 4]; rng.shuffle(order)"
    assert_same(rule(each_of("order[0]", *(f"rng.{call}" for call in calls), start=start)), 3)


@pytest.mark.slow
def test_arithmetic_and_math():
    names = (
        "sqrt exp expm1 log log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh erf gamma"
    )
    expressions = [
        *(f"math.{name}(u)" for name in names.split()),
        *("u**2", "u**3", "2**u", "u**0.5", "i**2", "2**-2", "pow(u, i)", "math.pow(u, 2)"),
        *("i // 3", "i % -3", "u // 0.3", "-u % 0.3", "i / 7", "abs(i) << 2", "i >> 1", "i ^ 5"),
        *("round(u * 9)", "round(i + 0.5)", "round(u, 2)", "int(-u * 9)", "math.ceil(u * 9)"),
        *("math.hypot(u, i)", "math.log(u, 3)", "math.atan2(u, i)", "math.comb(9, abs(i) % 9)"),
        *("math.dist(self.pos, (2, 3))", "divmod(i, 4)[1]", "True + (u < 0.5)", "math.pi"),
        *("min(u, float('inf'))", "math.isclose(u, 0.5)", "i and u", "0 < u < 0.5 < i", "+i"),
    ]
    start = "u = self.random.random(); i = self.random.randint(-9, 9)"
    assert_same(rule(each_of(*expressions, start=start)), 20)


def test_lists_and_loops():
    body = """
    mates = self.neighbors(1)
    found = []
    tally = [0] * 6
    best = None
    for place, other in enumerate(mates, 1):
        tally[other.heading] += place
        if other not in found and other.x < 2:
            found.append(other)
        if best is None or other.x > best.x:
            best = other
    if best:
        best.n = max(range(6), key=lambda heading: tally[heading])
        self.x += sum(o.x for o in found) / len(mates) + mates.index(best) + mates[-1].n
        self.x, best.x = best.x, self.x % 3
    for a, b in zip(sorted(o.x for o in mates), reversed(tally)):
        self.x = (self.x + a * b) % 3
    for dx, dy in ((1, 0), (0, 1)):
        x, y = self.pos
        self.flag ^= any(o.pos == (x + dx, y + dy) for m in self.cellmates for o in m.neighbors())
    for place, size in enumerate((3, 1, 2)):
        if size in {1, self.n}:
            break
        self.n += place
    last = sorted(mates + found[1:-1], key=lambda o: o.n, reverse=True)[-1:]
    self.n = (self.n + sum([o.unique_id for o in last]) + tally.count(0)) % 99
    while (drawn := self.random.random()) < 0.5:
        if drawn < 0.1:
            break
        self.n += 1
    """
    assert_same(rule(body))


def test_short_branches_which_are_both_worked_out():
    body = """
    y, flag = 0, self.flag
    for other in self.cellmates:
        if flag:
            flag = False
            other.n += 1
        elif other.x > self.x:
            y, self.x = self.x, other.x + y
            other.flag = y < 1 and other.state == "Infected"
        else:
            flag = other.state == "Infected"
            self.x = other.x + 0.25 if flag else self.x / 2
    self.flag = flag
    """
    assert_same(rule(body))


def test_lists_that_outgrow_their_first_memory():
    pairs = "[b for a in self.neighbors(9) for b in a.neighbors(9)]"
    body = f"if self.unique_id == 1: self.n = len({pairs})"
    assert assert_same(rule(body), 2)["people"][1]["n"] == 149**2


@pytest.mark.slow
def test_constants_and_the_models_own_attributes():
    source = """
    RISK = {"young": 0.5, "old": 1.5}
    BY_STATE = {State.INFECTED: 2, State.SUSCEPTIBLE: 3, State.RECOVERED: 5}
    LEVELS = [0.1, 0.2, 0.4]
    ILL = ("Infected", "Asymptomatic")

    def damped(value, by=2):
        return value / by

    class Model(SIRModel):
        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            self.virus = np.zeros((self.space.height, self.space.width))
            self.closed = self.virus > 0
            self.total = 0
            self.phase = "calm"
            self.news = None
            self.history = []

        @property
        def prevalence(self):
            return self.infected / self.epidemic.population

        def step(self):
            super().step()
            self.closed = self.virus > 1
            self.virus = self.virus / 2
            self.phase = "alarm" if self.steps % 2 else "Infected"
            self.news = self.prevalence if self.steps % 3 else None
            self.history.append(self.total)
            self.total = 0

    class Agent(Person, KEYWORD):
        x = 0.0
        _own = 0
        role = "nurse"
        WEIGHTS = (1, 2.5)

        @staticmethod
        def twice(value):
            return 2 * value

        def step(self):
            model = self.model
            x, y = self.pos
            if self.state in ILL and not model.closed[y, x]:
                model.virus[self.pos] += 1
                model.virus[y, x] += RISK[self.group] * self.WEIGHTS[x % 2]
            self.x = damped(self.x) + model.virus[y][x] + LEVELS[x % 3] + model.prevalence
            self.x += (model.news or 0) + sum(model.history[-2:]) / 100 + model.steps
            self._own += self.twice(BY_STATE[self.state]) + (self.state.name == "INFECTED")
            self._own += (model.phase == "alarm") + (self.state == model.phase)
            self._own += self.role == "nurse" and self.group in RISK
            model.total += self.random.random()
    """
    assert_same(source, groups=Groups({"young": 0.5, "old": 0.5}, [[1, 1], [1, 1]]))


def test_classes_that_inherit_and_ask_each_other():
    source = """
    class Base(Person, KEYWORD):
        n: int
        susceptibility = 0.5

        def __init__(self, model, start=2, *args, **kwargs):
            super().__init__(model, *args, **kwargs)
            self.n = start + self.random.randrange(3)

        def weight(self):
            return 1

        def step(self):
            Person.step(self)
            for other in self.cellmates:
                if isinstance(other, Base):
                    self.n += other.weight()
                if hasattr(other, "flag"):
                    other.flag = not other.flag

        def on_recovered(self):
            if self.random.random() < 0.3:
                self.remove()

    class Loud(Base):
        flag = True

        def weight(self):
            return super().weight() + self.flag

    AGENTS = {Base: 0.4, Loud: 0.4, Person: 0.2}
    SETTINGS = {"agent_class.start": 7, "agent_class.Loud.susceptibility": 2}
    """
    assert len(assert_same(source, 12)["people"]) < 150


def test_attributes_that_only_init_sets():
    source = """
    WEIGHTS = {"Recovered": 2}

    class Agent(Person, KEYWORD):
        def __init__(self, model, share=0.5):
            super().__init__(model)
            self.x, self._own = share, 0
            self.n = (self.random.randint(0, 2) + self.unique_id) % 3
            self.flag = self.random.random() < share
            self.susceptibility = 0.5

        def step(self):
            self.x = self.flag if self.cellmates == [] else self.x + (1, 2.5, 4)[self.n]
            self._own += sum(getattr(other, "n", 7) for other in self.cellmates)
            self._own += WEIGHTS.get(self.state.column, 1)
            if ill := next((o for o in self.cellmates if o.state == "Infected"), None):
                self.x += ill.unique_id

    AGENTS = {Agent: 0.8, Person: 0.2}
    """
    assert_same(source, **{"agent_class.share": 0.2})
    people = model_of(source).people
    assert [people.column(name).dtype.kind for name in ("x", "n", "flag")] == ["f", "i", "b"]


@pytest.mark.slow
def test_every_number_goes_wherever_a_wider_one_does():
    numbers = "True", "self.flag", "self.heading > 2", "3", "self.n", "self.heading", "self.x"
    forms = "self.x = {}", "y = 0.5 if self.flag else {}", "y = [0.5, {}][1]", "y = max(0.5, {})"
    forms += "y = None if self.flag else {}", "y = abs({}) + -({})", "self.susceptibility = {}"
    lines = [f"{form.format(n, n)}; self.x = (self.x + y) % 2" for form in forms for n in numbers]
    assert_same(rule("\n".join(["y = 0", *lines])), 2)


def test_removing_people_makes_no_objects():
    model = model_of(rule("if self.unique_id % 2: self.remove()"))
    model.step()
    assert not model.people.have_objects
    assert model.people.present.sum() == len(model.agents) == 75


def test_moving_by_hand():
    body = """
    if self.pos is None:
        self.pos = (self.unique_id % 9, self.unique_id // 9)
    elif self.unique_id % 7 == 0:
        self.pos = None
    elif self.unique_id % 2:
        self.pos = (self.pos[0] + 3, self.pos[1] - 20)
    elif not self.cellmates:
        self.heading = self.unique_id % 6
    """
    assert_same(rule(body), size=40)


def test_returning_to_a_crowded_lattice():
    body = "self.isolated = self.random.random() < 0.02"
    assert_same(rule(body), 20, size=10, susceptible=578)


@pytest.mark.parametrize(
    ("body", "error", "words"),
    [
        ("self.x = self.cellmates[7].x", IndexError, "index 7 is out of range"),
        ("self.x = self.cellmates[-7].x", IndexError, "index -7"),
        ("self.x = self.random.choice(self.cellmates[:0]).x", IndexError, "nothing to choose"),
        ("self.x = 1 / (self.n - 1)", ZeroDivisionError, "division by zero"),
        ("self.x = math.log(self.x - 0.5)", ValueError, "domain|positive"),
        ("self.susceptibility = -self.x", InputError, "susceptibility=-0.5: must be"),
        ("self.isolated = True; self.n = self.heading + 1", TypeError, "None"),
        ("self.state = self.random.choice(['Infectd'])", InputError, "did you mean 'Infected'"),
        ("self.neighbors(-self.x)", InputError, "radius=-0.5"),
        ("for o in self.cellmates: self.heading = o.heading", InputError, "slot is taken"),
        ("self.remove(); self.turn(1)", InputError, "has been removed"),
        ("assert self.n > 1, f'n is {self.n}'", AssertionError, "n is 1"),
        ("self.x = self.rng.normal(0, -1)", ValueError, "out of its range"),
    ],
)
def test_an_error_is_pythons_own_with_the_line_and_the_person(body, error, words):
    with pytest.raises(error):
        model_of(rule(body), "").step()
    with pytest.raises(error, match=words) as caught:
        model_of(rule(body)).step()
    assert re.search(r"in Agent.step \(<cell \d+>, line 7\), for person \d+: ", str(caught.value))


def test_a_missing_source_is_an_error():
    source = """
    class Agent(Person, KEYWORD):
        x = 0.0

        def on_infected(self, source):
            self.x = source.x

    SETTINGS = {"behaviours": lambda people, rng: people.infect(people.susceptible)}
    """
    with pytest.raises(TypeError, match=r"`source.x` .* line 6.* it is None here"):
        model_of(source).step()


@pytest.mark.parametrize(
    "step", ["self.n *= 10**9", "self.n += self.n << 30", "self.n = 7**self.n"]
)
def test_a_whole_number_never_wraps_round(step):
    model = model_of(rule(f"for _ in range(5): {step}"))
    with pytest.raises(OverflowError, match="largest whole number"):
        model.step()
