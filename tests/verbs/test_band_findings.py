"""A reference decides whether a band that allows for model error is wide enough."""

import pytest
from recorded_chain import run, simulated_record

WRONG = ["structure.stiffnesses=[1.05e5, 0.95e5, 1e5]", "record.stop=60", "estimate.suspects=false"]


@pytest.mark.parametrize("bands", ["scatter", "misfit"])
def test_a_band_that_misses_its_reference_is_harmful(here, bands):
    simulated_record(here)
    keys = [*WRONG, "scatter.frequencies=0.03", f'estimate.bands="{bands}"']
    covering = run("estimate", *keys).summary
    assert covering["quantities"]["p"]["coverage"][1] > 0.9
    assert (covering["finding"]["verdict"], covering["warnings"]) == ("harmless", [])
    missing = run("estimate", *keys, "force[1].scale=3").summary
    assert missing["quantities"]["p"]["coverage"][1] < 0.5
    assert missing["finding"]["verdict"] == "harmful"
    assert any(f"{bands} band of p is too narrow" in text for text in missing["warnings"])
