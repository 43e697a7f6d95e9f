"""`verify` on finite-element models from outside the project."""

import pytest
from support import backforce

BLOCK = """
sample_rate = 25600
force = [{{ name = "p", at = "21Z" }}, {{ name = "q", at = "691Z" }}]
ambient = [{{ at = "modes", std = 0.05 }}]
target = [{{ name = "a", measures = "acceleration", at = "100Y" }}]
sensor = [{sensors}]
verify = {{ realisations = 32, duration = 1.0, segment = 1024 }}

[structure]
type = "modal"
modes_file = "{data}/block/modes.csv"
shapes_file = "{data}/block/shapes.csv"
modes = {{ from = {first}, to = 26 }}
damping_ratio = 0.01
"""
BRIDGE = """
sample_rate = 200
force = [{{ name = "p", at = {force}, signal = {{ type = "sine", amplitude = 9, frequency = 2 }} }}]
ambient = [{{ at = "modes", psd = "1e-3 / (1 + f**2)" }}]
target = [{{ name = "d", measures = "displacement", at = {target} }}]
sensor = [{sensors}]
verify = {{ realisations = 32, duration = 120.0, segment = 1024 }}

[structure]
type = "matrices"
mass_file = "{data}/footbridge-fe/mass.mtx"
stiffness_file = "{data}/footbridge-fe/stiffness.mtx"
modes = 12
damping_ratio = 0.01

[truth]
modes = 16
"""


def sensors(measures, noise, *places):
    table = '{{ name = "{0} {2}", measures = "{0}", noise_std = {1}, at = {2!r} }},'
    return "".join(table.format(measures, noise, at) for at in places)


def verified(folder, text):
    (folder / "study.toml").write_text(text)
    summary = backforce("verify", "study.toml", "--json").succeeded().summary
    assert summary["verdict"] == "pass"
    return summary["quantities"]


def test_the_best_known_layout_on_the_block(here, shared):
    places = (48, 328, 329, 331, 335, 691, 887, 950, 1189)
    layout = sensors("acceleration", 1e-2, *(f"{node}Z" for node in places))
    layout += sensors("displacement", 1e-9, "215Z", "325Z", "734Z")
    found = verified(here, BLOCK.format(data=shared / "data", sensors=layout, first=7))
    assert found["p"]["error_variance"] + found["q"]["error_variance"] == pytest.approx(
        1.788008e-2, rel=1e-6
    )


def test_the_block_with_its_rigid_modes(here, shared):
    places = [f"{node}{axis}" for node in (21, 691, 1189) for axis in "XYZ"]
    layout = sensors("acceleration", 1e-2, *places) + sensors("displacement", 1e-9, *places)
    found = verified(here, BLOCK.format(data=shared / "data", sensors=layout, first=1))
    assert found["p"]["error_variance"] == pytest.approx(found["p"]["filter_variance"], rel=1e-7)


def test_the_truncated_footbridge(here, shared):
    layout = sensors("acceleration", 1e-3, 188, 302, 920) + sensors("displacement", 1e-6, 188)
    text = BRIDGE.format(data=shared / "data", sensors=layout, force=188, target=848)
    assert verified(here, text)["p"]["parts"]["model"] > 0
