"""A small epidemic on the manual's island."""

from mesa_sir import Epidemic, Landscape
from tests.support import ROOT

MAP = Landscape(file=ROOT / "docs" / "images" / "island.png")
TOWN = MAP.disc(62, 88, radius=15)
ISLAND = Epidemic(
    landscape=MAP, susceptible=1980, infected=20, contacts=1.5, travel=0.01, outbreak=TOWN
)
