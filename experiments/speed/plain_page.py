"""The baseline of the part `page`: Mesa's own page, with its Matplotlib curves and no lattice."""

from mesa.visualization import SolaraViz, make_plot_component

from mesa_sir import SIRModel

page = SolaraViz(
    SIRModel(disease="sirs", rng=1),
    components=[make_plot_component(["Susceptible", "Infected", "Recovered"])],
    play_interval=1,
)
