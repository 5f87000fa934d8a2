"""What a visitor has chosen: a preset or a file, and the settings over it. An address holds it."""

import base64
import secrets
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self
from urllib.parse import parse_qsl, urlencode

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.paths import resolve
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.scenario import Scenario, values_in
from mesa_sir.viz.page.form import Form, form_of, scenario_of
from mesa_sir.viz.page.model_params import ModelParam, is_of_the_scenario
from mesa_sir.viz.page.presets import Preset
from mesa_sir.viz.page.session import LARGEST_UPLOAD, Keywords, Recipe, check_demands, for_a_visitor

UPLOADED = "uploaded"
LONGEST_ADDRESS = 8000
"""Servers and mail programs cut off longer ones."""
_SEEDS = 1_000_000
"""A seed that is drawn is short enough to read aloud."""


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
    all_params: Mapping[str, ModelParam]

    @classmethod
    def first_of(
        cls, presets: Mapping[str, Preset], params: Mapping[str, ModelParam] | None = None
    ) -> Self:
        key = next(iter(presets))
        return cls(presets, key, form_of(presets[key].scenario), params or {}).with_preset(key)

    @property
    def preset(self) -> Preset:
        return self.presets[self.key]

    @property
    def params(self) -> dict[str, ModelParam]:
        """The user's controls in use. Those for the epidemic hold only in the host's own preset."""
        is_hosts = self.key == next(iter(self.presets))
        return {
            name: param
            for name, param in self.all_params.items()
            if is_hosts or not is_of_the_scenario(name)
        }

    @cached_property
    def loaded(self) -> Form:
        """The form before any control was used."""
        form = form_of(self.preset.scenario)
        own = {name: "" for name in self.params if name not in form.as_text()}
        form = replace(form, model_params=own)
        for name, param in self.params.items():
            form = form.with_value(*form.read(name, param.text, form))
        return form

    @cached_property
    def changes(self) -> dict[str, str]:
        """The settings that differ from the loaded form."""
        before = self.loaded.as_text()
        return {key: text for key, text in self.form.as_text().items() if text != before[key]}

    @property
    def caption(self) -> str:
        """The preset's advice on what to watch for, until a setting that it does not name
        changes."""
        invites = (*self.preset.invites, "strength", "trigger")  # these need an intervention
        holds = all(
            key in invites or f"{key}={text}" in invites for key, text in self.changes.items()
        )
        return self.preset.watch if holds else ""

    def _own_values(self, of_the_scenario: bool) -> Keywords:
        return {
            name: self.params[name].value_of(text)
            for name, text in self.form.model_params.items()
            if is_of_the_scenario(name) == of_the_scenario
        }

    def scenario(self) -> Scenario:
        """The scenario of these choices, if it is valid and within the page's limits."""
        with for_a_visitor():
            scenario = scenario_of(self.form, self.preset.scenario)
            epidemic = resolve(scenario.epidemic, self._own_values(of_the_scenario=True))
            scenario = replace(scenario, epidemic=epidemic)
            check_demands(scenario, hosts=next(iter(self.presets.values())).scenario)
        return scenario

    def recipe(self, code: Keywords) -> Recipe:
        return Recipe(self.scenario(), code | self._own_values(of_the_scenario=False))

    def with_preset(self, key: str) -> Self:
        """Choose a preset. The controls of a user's code keep their values."""
        if key not in self.presets:
            raise unknown("preset", key, self.presets)
        chosen = replace(self, key=key)
        texts = self.form.model_params
        kept = {name: text for name, text in texts.items() if not is_of_the_scenario(name)}
        form = replace(chosen.loaded, model_params=chosen.loaded.model_params | kept)
        return replace(chosen, form=form)

    def seeded(self) -> Self:
        """Draw a seed if there is none, so that the box shows it and a link repeats it."""
        seed = self.form.seed.strip() or str(secrets.randbelow(_SEEDS))
        return replace(self, form=replace(self.form, seed=seed))

    def with_setting(self, key: str, text: str, running: Epidemic) -> Self:
        """The choices after one control is used."""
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
        preset = Preset("The uploaded scenario", "", watch, scenario, invites=("seed",))
        return replace(self, presets={**self.presets, UPLOADED: preset}).with_preset(UPLOADED)

    def _with_texts(self, texts: Mapping[str, str]) -> Self:
        """With the settings of an address."""
        form = self.form
        if "infection_probability" in texts:  # as when its dial is moved
            form = replace(form, reproduction_number="")
        if "contacts" in texts and texts.get("kernel", form.kernel) == "none":
            form = replace(form, size="")
        for key, text in texts.items():
            if key in self.params:
                self.params[key].value_of(text)
            form = form.with_value(*form.read(key, text, self.loaded))
        return replace(self, form=form)

    def open_address(self, query: str, adopt: Callable[[Self], None]) -> list[str]:
        """Have `adopt` start as much as it can of what an address asks for.

        Returns what is left out, and why.
        """
        asked = dict(parse_qsl(query, keep_blank_values=True))
        file = asked.pop("scenario", None)
        key = asked.pop("preset", self.key)
        try:
            start = self.with_preset(key) if file is None else self.with_file(_unpacked(file))
            return start._open_settings(asked, adopt)  # noqa: SLF001
        except InputError as error:
            return [str(error), *self._open_settings(asked, adopt)]

    def _open_settings(self, asked: Mapping[str, str], adopt: Callable[[Self], None]) -> list[str]:
        known = self.form.as_text()
        unknown_keys = [
            f"{brief(key)}, which is not a setting" for key in asked if key not in known
        ]
        waiting = {key: asked[key] for key in known if key in asked}
        with suppress(InputError):
            adopt(self._with_texts(waiting))
            return unknown_keys
        adopt(self)
        kept: dict[str, str] = {}
        while True:  # a setting may need a later one, as many contacts need a kernel
            refusals = []
            for key, text in waiting.items():
                try:
                    adopt(self._with_texts(kept | {key: text}))
                    kept[key] = text
                except InputError as error:
                    is_named = str(error).startswith(f"{key}=")
                    refusals.append(str(error) if is_named else f"{key}={brief(text)}: {error}")
            if len(refusals) == len(waiting):
                return refusals + unknown_keys
            waiting = {key: text for key, text in waiting.items() if key not in kept}

    def address(self) -> str | None:
        """The query that makes the same choices; None if it is too long."""
        texts = self.form.as_text()
        changes = dict(self.changes)
        for key, rival in (("infection_probability", "reproduction_number"), ("contacts", "size")):
            if key in changes and texts[rival]:
                changes[rival] = texts[rival]
        start = {"preset": self.key}
        if self.key == UPLOADED:
            start = {"scenario": _packed(self.preset.scenario)}
        query = urlencode(start | changes)
        return query if len(query) <= LONGEST_ADDRESS else None
