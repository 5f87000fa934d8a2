"""Pages with a user's own code, all on one server."""

import os
import threading
import time
import weakref
from pathlib import Path

import numba
import solara

from mesa_sir import Person, Scenario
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


def dawdle(people, rng):
    """Makes an explanation all but endless, and shows a sign for as long as its thread lives."""
    thread = threading.current_thread()
    if thread.name == "Explaining":
        if not hasattr(thread, "sign"):
            thread.sign = threading.Thread(target=_sign_of, args=[thread], daemon=True)
            thread.sign.start()
        time.sleep(0.05)


def _sign_of(thread):
    (SIGNS / "explaining").touch()
    thread.join()
    (SIGNS / "explaining").unlink()


@solara.component
def Components():
    solara.Div(children=[components.page])


PAGES = {
    "/": app.Page,
    "cautious": cautious.Page,
    "components": Components,
    "endless": make_page(Scenario(steps=100_000), behaviours=dawdle),
    "ranked": make_page(behaviours=rank, colour_by="<i>rank</i>"),
    "watched": make_page(agent_class=Watched),
}
routes = [solara.Route(path, component=page) for path, page in PAGES.items()]
