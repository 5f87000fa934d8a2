"""A single picture of a model, coloured by state or by anything else."""

from PIL import Image

from mesa_sir.errors import InputError, brief
from mesa_sir.models.base import EpidemicModel
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.colour_key import ColourBy, Legend, key_for, name_in
from mesa_sir.viz.pictures.legends import over_legend
from mesa_sir.viz.pictures.palette import legend_of
from mesa_sir.viz.pictures.values import STATE, require
from mesa_sir.viz.pictures.views import View


def picture_and_legend(
    model: EpidemicModel, width: int, density: bool, colour_by: ColourBy | None
) -> tuple[Image.Image, Legend]:
    if colour_by is None or name_in(colour_by) == STATE:
        legend = Legend(entries=tuple(legend_of(model).items()))
        return raster.states_image(model, width, density), legend
    require(model, name_in(colour_by))
    key = key_for(model, colour_by)
    view = View.of(model, key.name, width, density)
    key.learn(view.found)
    return view.image(key), key.legend._replace(title=view.description(key))


def draw(
    model: EpidemicModel,
    width: int = 1200,
    density: bool = False,
    colour_by: ColourBy | None = None,
) -> Image.Image:
    """A spatial model as it stands.

    Args:
        model: Each of its people is a wedge or arrow on the side of the cell that they head for,
            unless the lattice is too large for that.
        width: The most pixels across.
        density: Draw a map, however small the lattice is.
        colour_by: `"state"`, `"group"`, the name of a column or of an agent's attribute, or a
            `ColourScale`. The picture then has a legend beneath it.

    Returns:
        The picture, as a Pillow image.
    """
    if not isinstance(model, EpidemicModel):
        raise InputError(f"{brief(model)} is not one of mesa_sir's models")
    picture, legend = picture_and_legend(model, width, density, colour_by)
    return picture if colour_by is None else over_legend(picture, legend)
