"""The errors that a misfit implies stay sane where the forces' powers differ by many decades."""

from recorded_chain import run
from support import backforce


def test_a_force_without_power_at_some_frequencies(here):
    backforce("example", "turbine-fatigue").succeeded()
    run("simulate", study="turbine-fatigue.toml").succeeded()
    ideal = ["sensor.top.at=120X", "sensor.platform.at=40X", "estimate.cross_validate=false"]
    record = "record.file=turbine-fatigue.simulate.h5"
    summary = run("estimate", record, *ideal, study="turbine-fatigue.toml").summary
    assert 1 < summary["finding"]["error_over_std"] < 10
