"""What a visitor has chosen: a preset or a file, and the settings over it. An address holds it."""

import base64
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self
from urllib.parse import parse_qsl, urlencode

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.scenario import Scenario, values_in
from mesa_sir.viz.page.form import Form, form_of, scenario_of
from mesa_sir.viz.page.presets import Preset
from mesa_sir.viz.page.session import LARGEST_UPLOAD, check_demands, for_a_visitor

UPLOADED = "uploaded"
LONGEST_ADDRESS = 8000
"""Servers and mail programs cut off longer ones."""


def _packed(scenario: Scenario) -> str:
    return base64.urlsafe_b64encode(zlib.compress(scenario.to_toml().encode(), 9)).decode()


def _unpacked(text: str) -> bytes:
    try:
        stream = zlib.decompressobj()
        content = stream.decompress(base64.urlsafe_b64decode(text), LARGEST_UPLOAD + 1)
        if stream.eof or len(content) > LARGEST_UPLOAD:
            return content
    except (ValueError, zlib.error):
        pass
    raise InputError(f"scenario={brief(text, 20)} is damaged or cut short; copy the link again")


@dataclass(frozen=True)
class Choices:
    presets: Mapping[str, Preset]
    """The first is the host's own, with which the page opens."""
    key: str
    form: Form

    @classmethod
    def first_of(cls, presets: Mapping[str, Preset]) -> Self:
        key = next(iter(presets))
        return cls(presets, key, form_of(presets[key].scenario))

    @property
    def preset(self) -> Preset:
        return self.presets[self.key]

    @property
    def loaded(self) -> Form:
        """The form before any control was used."""
        return form_of(self.preset.scenario)

    def scenario(self) -> Scenario:
        """What they amount to, if that is possible and within the page's limits."""
        with for_a_visitor():
            scenario = scenario_of(self.form, self.preset.scenario)
            check_demands(scenario, hosts=next(iter(self.presets.values())).scenario)
        return scenario

    def with_preset(self, key: str) -> Self:
        if key not in self.presets:
            raise unknown("preset", key, self.presets)
        return replace(self, key=key, form=form_of(self.presets[key].scenario))

    def with_setting(self, key: str, text: str, running: Epidemic) -> Self:
        """After one control is used."""
        name, value = self.form.read(key, text, self.loaded)
        return replace(self, form=self.form.changed(name, value, running))

    def with_file(self, content: bytes) -> Self:
        if len(content) > LARGEST_UPLOAD:
            raise InputError(
                f"it is larger than the page's limit of {LARGEST_UPLOAD // 10**6} MB; "
                "give it to mesa-sir serve"
            )
        with for_a_visitor():
            scenario = Scenario.from_dict(values_in(content, Path()))
        watch = ""
        if scenario.sweep or scenario.runs or scenario.policies:
            watch = "The page makes one run, so it leaves out the file's runs, sweep and policies."
        preset = Preset("The uploaded scenario", "", watch, scenario)
        return replace(self, presets={**self.presets, UPLOADED: preset}).with_preset(UPLOADED)

    def with_address(self, query: str) -> tuple[Self, list[str]]:
        """What an address asks for, and the names in it that are no settings."""
        asked = dict(parse_qsl(query, keep_blank_values=True))
        choices = self
        if "scenario" in asked:
            choices = choices.with_file(_unpacked(asked.pop("scenario")))
        elif "preset" in asked:
            choices = choices.with_preset(asked.pop("preset"))
        form = choices.form
        known = choices.form.as_text()
        if "infection_probability" in asked:  # as when its dial is moved
            form = replace(form, reproduction_number="")
        if "contacts" in asked and asked.get("kernel", form.kernel) == "none":
            form = replace(form, size="")
        for key in filter(known.__contains__, asked):
            name, value = form.read(key, asked[key], choices.loaded)
            form = form.with_value(name, value)
        return replace(choices, form=form), [key for key in asked if key not in known]

    def address(self) -> str | None:
        """The query from which `with_address` makes the same choices; None if it is too long."""
        texts = self.form.as_text()
        before = self.loaded.as_text()
        changes = {key: text for key, text in texts.items() if text != before[key]}
        for key, rival in (("infection_probability", "reproduction_number"), ("contacts", "size")):
            if key in changes and texts[rival]:
                changes[rival] = texts[rival]
        start = {"preset": self.key}
        if self.key == UPLOADED:
            start = {"scenario": _packed(self.preset.scenario)}
        query = urlencode(start | changes)
        return query if len(query) <= LONGEST_ADDRESS else None
