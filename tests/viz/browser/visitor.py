"""What a visitor does on the page, and what they see."""

import re

import pandas as pd
import pytest
from PIL import ImageColor
from playwright.sync_api import expect

from mesa_sir import Scenario
from mesa_sir.cli.main import main

IN_A_BROWSER = [pytest.mark.browser, pytest.mark.xdist_group("browser")]
on_a_projector = pytest.mark.parametrize("screen", ["projector"])

_PIXELS = """(canvas, colour) => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const [xs, ys, scale] = [[], [], canvas.clientWidth / width];
    for (let at = 0; at < data.length; at += 4) {
        if (!data[at + 3] || colour?.some((value, i) => value !== data[at + i])) continue;
        xs.push(((at / 4) % width) * scale);
        ys.push(Math.floor(at / 4 / width) * scale);
    }
    const ends = (all) => [Math.min, Math.max].map((f) => all.reduce((a, b) => f(a, b), all[0]));
    const [[left, right], [top, bottom]] = [ends(xs), ends(ys)];
    return { area: xs.length * scale ** 2, left, right, top, bottom };
}"""

_OVERFLOWING = """width => {
    const pen = document.createElement("canvas").getContext("2d");
    const isCutOff = (part) => {
        const style = getComputedStyle(part);
        if (part.tagName !== "SELECT") {
            const scrolls = ["auto", "scroll"].includes(style.overflowX);
            return scrolls && part.scrollWidth > part.clientWidth;
        }
        pen.font = `${style.fontWeight} ${style.fontSize} ${style.fontFamily}`;
        const room = part.clientWidth - 2 * parseFloat(style.paddingLeft) - 16; // for its arrow
        return pen.measureText(part.selectedOptions[0].text).width > room;
    };
    return [...document.querySelectorAll(".sir *")]
        .filter((part) => part.clientWidth && !part.closest(".v-btn"))
        .filter((part) => part.getBoundingClientRect().right > width || isCutOff(part))
        .map((part) => part.outerHTML.slice(0, 100));
}"""


def pixels(canvas, colour=None):
    """The area and the bounds of what has a colour on a canvas, or of all that is painted."""
    return canvas.evaluate(_PIXELS, colour and list(ImageColor.getrgb(colour)))


class Visitor:
    def __init__(self, page):
        self.page = page
        self.find = page.locator
        self.lattice = page.locator(".sir-lattice canvas").first
        self.curves = page.locator(".sir-plot canvas").first
        self.legend = page.locator(".sir-plot .sir-legend")
        self.status = page.locator(".sir-status")
        self.alert = page.locator(".sir-alert")

    def button(self, name):
        """Vuetify writes the names of its buttons in capitals."""
        return self.page.get_by_role("button", name=re.compile(f"^{re.escape(name)}$", re.I))

    def control(self, label):
        return self.page.get_by_label(label, exact=True)

    def press(self, name):
        self.button(name).click()

    def enter(self, label, text):
        self.control(label).fill(text)
        self.page.keyboard.press("Enter")

    def choose(self, label, value):
        self.control(label).select_option(value)

    def unfold(self, title):
        self.find("summary", has_text=title).click()

    def at_step(self, step):
        expect(self.find(".sir-step").first).to_have_text(str(step))
        expect(self.lattice).to_have_attribute("data-drawn", str(step))
        return self

    def shows(self, **facts):
        for name, value in facts.items():
            text = value if isinstance(value, str) else f"{value:,}"
            expect(self.find(f".sir-fact-{name} dd").first).to_have_text(text)

    def overflowing(self):
        """The parts that reach beyond the screen's right edge, or cut off what they hold."""
        return self.page.evaluate(_OVERFLOWING, self.page.viewport_size["width"])

    def has_address(self, part):
        expect(self.page).to_have_url(re.compile(re.escape(part)))

    def step_to(self, *steps):
        for step in steps:
            self.press("Step")
            self.at_step(step)

    def play_beyond(self, step):
        self.press("Play")
        self.page.wait_for_function(f"document.querySelector('.sir-step').textContent > {step}")

    def play_to_the_end(self):
        """Gives the last step."""
        self.choose("Speed", "100")
        self.press("Play")
        expect(self.status).to_contain_text("The epidemic is over at step")
        last = int(re.findall(r"\d+", self.status.inner_text())[-1])
        self.at_step(last)
        return last

    def drag(self, *points):
        """Over the lattice. Each point is a share of its width and of its height."""
        self.lattice.scroll_into_view_if_needed()
        box = self.lattice.bounding_box()
        mouse = self.page.mouse
        path = [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in points]
        if self.page.evaluate("navigator.maxTouchPoints"):
            return self._swipe(path)
        mouse.move(*path[0])
        mouse.down()
        for point in path[1:]:
            mouse.move(*point)
        return mouse.up()

    def _swipe(self, path):
        screen = self.page.context.new_cdp_session(self.page)
        touches = [[{"x": x, "y": y}] for x, y in path]
        kinds = ["touchStart", *["touchMove"] * (len(path) - 1), "touchEnd"]
        for kind, fingers in zip(kinds, [*touches, []], strict=True):
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    def upload(self, content):
        """A scenario, or a file's text."""
        text = content.to_toml() if isinstance(content, Scenario) else content
        file = {"name": "mine.toml", "mimeType": "text/plain", "buffer": text.encode()}
        self.control("Upload").set_input_files(file)

    def load(self, scenario):
        self.upload(scenario)
        expect(self.control("Preset")).to_have_value("uploaded")
        return self.at_step(0)

    def download(self, name, path):
        with self.page.expect_download() as started:
            self.press(name)
        started.value.save_as(path)
        return path

    def replays_exactly(self, folder):
        """`mesa-sir run` must make the page's rows of its scenario. Gives both."""
        seen = pd.read_csv(self.download("Data", folder / "seen.csv"))
        scenario = self.download("Scenario", folder / "scenario.toml")
        assert main(["run", str(scenario), "--out", str(folder / "again.csv")]) == 0
        again = pd.read_csv(folder / "again.csv")
        assert again.equals(seen[again.columns])
        return Scenario.load(scenario), again
