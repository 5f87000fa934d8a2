"""Pages with a user's own code, all on one server."""

import os
import weakref
from pathlib import Path

import numba
import solara

from mesa_sir import Person
from mesa_sir.viz import make_page
from server import app, cautious, components
from tests.support import wait_for

SIGNS = Path(os.environ["SIGNS"])


def rank(people, rng):
    people.column("<i>rank</i>")[:] = range(len(people))


class Watched(Person):
    """Compiles a kernel in the first step, waits for a sign, and gives one once it is freed."""

    def step(self):
        if self.unique_id == 1 and not hasattr(self.model, "is_watched"):
            self.model.is_watched = True
            weakref.finalize(self.model, (SIGNS / "freed").touch)
            numba.njit(lambda: 1)()
            wait_for((SIGNS / "go on").exists)


@solara.component
def Components():
    solara.Div(children=[components.page])


PAGES = {
    "/": app.Page,
    "cautious": cautious.Page,
    "components": Components,
    "ranked": make_page(behaviours=rank, colour_by="<i>rank</i>"),
    "watched": make_page(agent_class=Watched),
}
routes = [solara.Route(path, component=page) for path, page in PAGES.items()]
