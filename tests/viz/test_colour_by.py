import enum

import numpy as np
import pytest
import solara
from PIL import Image, ImageColor

from mesa_sir import Groups, InputError, ODEModel, PDEModel, Person, SIRModel, simulate, viz
from mesa_sir.cli.main import main
from mesa_sir.viz.page.panel import Panel
from mesa_sir.viz.pictures.canvas import canvas_for
from mesa_sir.viz.pictures.colours import MOST_TEXTS, SCALE, Palette, choices_of
from mesa_sir.viz.pictures.drawing import coloured_frames, picture_and_legend
from tests.support import run
from tests.viz.diseases import chain

FEW = {"susceptible": 90, "infected": 10, "rng": 1}
AGES = Groups({"young": 0.7, "old": 0.3})
Mood = enum.Enum("Mood", "CALM AFRAID")


class Worker(Person):
    mood = Mood.CALM

    def __init__(self, model):
        super().__init__(model)
        self.job = "nurse" if self.unique_id % 2 else None
        self.friends = []

    @property
    def is_early(self):
        return self.unique_id < 50


def count_steps(people, rng):
    people.column("age", 0)[1:] += 1


def look(model, colour_by):
    """Each person's colour by their id, and the legend."""
    image, legend = picture_and_legend(model, 600, False, colour_by)
    slots, pixels = canvas_for(model.epidemic.grid, 600).slots, np.asarray(image)
    ids = model.space.numbers().ravel()
    return {ids[s]: tuple(pixels[slots == s][0]) for s in np.flatnonzero(ids)}, legend


def names_seen(model, colour_by):
    """The name that the legend gives to each person's colour."""
    colours, legend = look(model, colour_by)
    names = {ImageColor.getrgb(colour): name for name, colour in legend.entries}
    return {number: names[colour] for number, colour in colours.items()}


@pytest.mark.parametrize("name", ["group", "job", "mood", "is_early", "heading"])
def test_everybody_has_the_colour_that_the_legend_gives_their_value(name):
    model = SIRModel(**FEW, groups=AGES, agent_class=Worker)
    model.step()
    words = {None: "(no value)", Mood.CALM: "CALM"}
    values = {person.unique_id: getattr(person, name) for person in model.agents}
    assert names_seen(model, name) == {n: words.get(v, str(v)) for n, v in values.items()}


def test_a_value_keeps_its_colour_when_others_come_and_go():
    model = SIRModel(**FEW)
    model.people.column("ward", 5)[0] = 7
    before, _ = look(model, "ward")
    model.people.column("ward")[1:] = 2
    after, legend = look(model, "ward")
    assert after[1] == before[1]
    assert after[2] not in before.values()
    assert [name for name, _ in legend.entries] == ["2", "5", "7"]


def test_many_numbers_get_a_scale_that_never_narrows_and_can_be_fixed():
    model = SIRModel(**FEW)
    model.people.column("x")[:] = np.linspace(0, 3, 100)
    model.people.column("x")[50] = np.nan
    colours, legend = look(model, "x")
    assert (colours[1], colours[100]) == (tuple(SCALE[0]), tuple(SCALE[-1]))
    assert (legend.ends, legend.entries[0][0]) == (("0", "3"), "(no value)")
    model.people.column("x")[60:] = 0
    assert look(model, "x")[0][30] == colours[30]
    colours, legend = look(model, viz.ColourScale("x", 0, 0.5))
    assert (colours[30], legend.ends) == (tuple(SCALE[-1]), ("≤ 0", "≥ 0.5"))


def test_too_many_texts_share_a_colour_that_the_legend_names():
    model = SIRModel(**FEW)
    model.people.column("name", "", "U9")[:] = [f"p{i}" for i in range(100)]
    assert list(names_seen(model, "name").values()).count("(any other)") == 100 - MOST_TEXTS


def test_a_large_lattice_shows_shares_of_names_and_means_of_numbers():
    model = SIRModel(susceptible=200_000, groups=AGES, rng=1)
    image, legend = picture_and_legend(model, 600, False, "group")
    areas = {colour: count for count, colour in image.getcolors()}
    young, old = (areas[ImageColor.getrgb(colour)] for _, colour in legend.entries)
    assert old / (young + old) == pytest.approx(0.3, abs=0.02)
    model.people.column("x")[:] = np.arange(len(model.people)) % 2
    image, legend = picture_and_legend(model, 600, False, viz.ColourScale("x", 0, 1))
    areas = {colour: count for count, colour in image.getcolors()}
    mostly = np.argmax([areas.get(tuple(colour), 0) for colour in SCALE])
    assert abs(mostly / len(SCALE) - 0.5) < 0.05
    assert legend.title == "x, the mean of each 2 × 2 cells"


def test_all_frames_of_a_movie_have_the_legend_of_the_whole_run(tmp_path):
    model = SIRModel(**FEW, behaviours=count_steps)
    moments = (model.step() or [model] for _ in range(14))
    frames = [np.asarray(frame) for frame in coloured_frames(moments, "age")]
    assert all(np.array_equal(frame[-30:], frames[0][-30:]) for frame in frames)
    assert not np.array_equal(frames[0][40:-40], frames[-1][40:-40])
    viz.save_movie(SIRModel(**FEW, behaviours=count_steps), tmp_path / "a.gif", 3, colour_by="age")
    with Image.open(tmp_path / "a.gif") as movie:
        assert movie.n_frames == 4


def test_colouring_changes_no_result_and_makes_nothing():
    model = SIRModel(**FEW, groups=AGES)
    for _ in range(3):
        for name in ("state", "group", "susceptibility", "unique_id"):
            assert viz.draw(model, 300, colour_by=name).height > viz.draw(model, 300).height
        model.step()
    assert run(model, 0).equals(simulate(**FEW, groups=AGES, steps=3))
    assert (model.people.column_names, model.people.have_objects) == ((), False)


def test_the_choices_are_the_users_own():
    model = SIRModel(**FEW, agent_class=Worker, behaviours=[count_steps, "commuting"])
    model.step()
    assert choices_of(model) == ["state", "age", "is_early", "job", "mood"]


@pytest.mark.parametrize(
    ("model", "colour_by", "words"),
    [
        (lambda: SIRModel(**FEW, groups=AGES), "grop", "'grop'.*choose from 'state', 'group'$"),
        (lambda: SIRModel(**FEW), "group", "has no groups; choose from 'state'$"),
        (lambda: SIRModel(**FEW), "", "choose from 'state'$"),
        (lambda: SIRModel(**FEW), ["a"], "give 'group', or the name"),
        (lambda: SIRModel(**FEW, agent_class=Worker), "friends", "'friends': .*; choose"),
        (lambda: SIRModel(**FEW, groups=AGES), viz.ColourScale("group", 0, 1), "not numbers"),
        (lambda: PDEModel(groups=AGES), "group", "PDE has no individuals.*'state'$"),
        (lambda: ODEModel(groups=AGES), "group", "ODE has no individuals"),
    ],
)
def test_what_cannot_be_coloured_is_refused(model, colour_by, words, tmp_path):
    with pytest.raises(InputError, match=words):
        viz.draw(model(), colour_by=colour_by)
    with pytest.raises(InputError, match=words):
        viz.save_movie(model(), tmp_path / "a.gif", 2, colour_by=colour_by)
    assert not list(tmp_path.iterdir())


def test_the_page_and_the_view_refuse_too():
    with pytest.raises(InputError, match=r"choose from 'state', 'age'$"):
        viz.make_page(behaviours=count_steps, colour_by="aeg")
    with pytest.raises(InputError, match="less than high=1"):
        viz.ColourScale("age", 1, 1)
    _, view = solara.render(viz.LatticeView(SIRModel(**FEW), colour_by="aeg"), handle_error=False)
    assert "choose from 'state'" in view.find(Panel).widget.frame
    view.close()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--colour-by group", "give --movie"),
        ("--colour-by age --movie a.gif", "choose from 'state'"),
        ("--colour-by group --movie a.gif --method pde", "no individuals"),
    ],
)
def test_the_command_refuses_before_it_runs(flags, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *flags.split()]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_command_colours_its_movie(tmp_path):
    line = ["run", "--steps", "2", "--seed", "1", "--behaviours", "superspreaders", "--movie"]
    assert main([*line, str(tmp_path / "plain.gif")]) == 0
    assert main([*line, str(tmp_path / "own.gif"), "--colour-by", "infectiousness"]) == 0
    assert (tmp_path / "plain.gif").read_bytes() != (tmp_path / "own.gif").read_bytes()


def test_no_group_has_the_colour_of_a_state():
    model = SIRModel(chain(16), groups=Groups(dict.fromkeys("abcde", 0.2)), rng=1)
    states = Palette.of(model.epidemic.table).colours.values()
    groups = dict(picture_and_legend(model, 400, False, "group")[1].entries).values()
    assert len({*states, *groups}) == len(states) + 5
    axes = simulate(model.epidemic, steps=1).plot()
    colours = [line.get_color() for line in axes.lines]
    assert all(colours.count(colour) == 1 for colour in states)
