"""The components in a page of your own: `solara run server/components.py`."""

from mesa.visualization import Slider, SolaraViz

from mesa_sir import SIRModel
from mesa_sir.viz import CurvesView, LatticeView

page = SolaraViz(
    SIRModel(seed=1),
    components=[LatticeView, CurvesView],
    model_params={"seed": 1, "contacts": Slider("Contacts", 4, 1, 5, 0.5)},
    name="My own page",
)
