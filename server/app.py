"""The page, for `solara run server/app.py`."""

from mesa_sir.viz import make_page

Page = make_page()
