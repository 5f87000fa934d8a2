"""The same page with agents and a slider of your own: `solara run server/cautious.py`."""

from mesa.visualization import Slider

from mesa_sir import Person, State
from mesa_sir.viz import make_page


class Cautious(Person, compiled=True):
    care: float = 0.5

    def step(self) -> None:
        self.isolated = self.state is State.INFECTED and self.random.random() < self.care


Page = make_page(
    agent_class=Cautious,
    model_params={"agent_class.care": Slider("Care", 0.5, 0, 1, 0.05)},
    name="Some of the ill stay at home",
)
