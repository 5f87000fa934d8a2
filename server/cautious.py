"""The same page with agents of your own: `solara run server/cautious.py`."""

from mesa_sir import Person, State
from mesa_sir.viz import make_page


class Cautious(Person, compiled=True):
    def step(self) -> None:
        self.isolated = self.state is State.INFECTED and self.unique_id % 2 == 0


Page = make_page(agent_class=Cautious, name="Half of the ill stay at home")
