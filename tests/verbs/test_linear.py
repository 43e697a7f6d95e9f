"""`check`, `analyse` and `verify`, from a study file to the summary and the result."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import support
from support import BACKFORCE, EXAMPLES, assert_explains_itself, backforce, datasets

CANTILEVER, COLOURED = EXAMPLES / "cantilever.toml", EXAMPLES / "cantilever-coloured.toml"
SHORT = ("verify.realisations=32", "verify.duration=4.0", "verify.segment=512")
ACCELEROMETERS_ALONE = 'sensor.d4.measures="acceleration"', "sensor.d4.noise_std=0.01"

pytestmark = pytest.mark.usefixtures("here")


def run(verb, study, *changes):
    sets = [word for change in changes for word in ("--set", change)]
    return backforce(verb, study, "--json", "--no-report", "--force", "-o", "out.h5", *sets)


def variances(finished, key="error_variance"):
    return {name: entry[key] for name, entry in finished.succeeded().summary["quantities"].items()}


@pytest.mark.parametrize(
    ("study", "believed", "true", "tolerance"),
    [
        (CANTILEVER, (5.181337e-2, 2.692374e-2), (5.181337e-2, 2.692374e-2), 3e-7),
        (COLOURED, (11.6576, 6.3535), (12.808, 2.6704), 4e-5),
    ],
)
def test_analyse_gives_the_cantilevers_variances(study, believed, true, tolerance):
    finished = run("analyse", study)
    assert list(variances(finished, "filter_variance").values()) == pytest.approx(
        believed, rel=tolerance
    )
    assert list(variances(finished).values()) == pytest.approx(true, rel=tolerance)
    assert_explains_itself("out.h5")
    stored = datasets("out.h5")
    assert stored["errors/autocorrelation"][0, 0] == pytest.approx(true, rel=tolerance)
    area = np.trapezoid(stored["errors/psd"][0], stored["axes/frequency"], axis=0)
    assert area == pytest.approx(true, rel=0.1)


def test_the_four_masses_have_the_papers_three_filters():
    run("analyse", EXAMPLES / "four-masses.toml").succeeded()
    stored = datasets("out.h5")
    cases = [stored[f"cases/{case}/errors/filter_variance"][0, 0] for case in (1, 2, 3)]
    assert cases == pytest.approx([2.05757e-3, 7.19969e-5, 1.19921e-3], rel=5e-6)


@pytest.mark.parametrize("study", [CANTILEVER, COLOURED])
def test_verify_passes_and_fails_two_percent_off(study):
    summary = run("verify", study, *SHORT).succeeded().summary
    assert (summary["verdict"], summary["samples"]) == ("pass", 32 * 16_000)
    for entry in summary["quantities"].values():
        assert abs(entry["sample_variance"] - entry["error_variance"]) < 4 * entry["standard_error"]
    assert_explains_itself("out.h5")
    wrong = run("verify", study, *SHORT, "verify.ambient_scale=1.02")
    assert (wrong.status, wrong.summary["verdict"]) == (1, "fail")


def test_verify_compares_several_estimators_and_needs_the_truth():
    study = EXAMPLES / "compare-estimators.toml"
    summary = run("verify", study, *SHORT).succeeded().summary
    assert [each["verdict"] for each in summary["estimators"].values()] == ["pass"] * 7
    blind = run("verify", study, *SHORT, "verify.analyse_truth=false").summary
    assert [each["verdict"] for each in blind["estimators"].values()] == ["fail"] * 7


def test_every_verb_refuses_a_hopeless_layout_in_the_words_of_check():
    checked = run("check", CANTILEVER, *ACCELEROMETERS_ALONE)
    assert (checked.status, checked.summary["verdict"]) == (1, "fail")
    (reason,) = checked.summary["reasons"]
    assert reason == (
        "accelerations alone cannot fix the static part of p: "
        "add a displacement or strain sensor, or give p a prior"
    )
    for verb in ("analyse", "verify"):
        run(verb, CANTILEVER, *ACCELEROMETERS_ALONE).refused("cantilever.toml", reason)
    prior = 'force.p.prior={ type = "white", std = 100 }'
    assert run("check", CANTILEVER, *ACCELEROMETERS_ALONE, prior).summary["verdict"] == "pass"


def test_a_drifting_error_has_no_variance_but_one_in_a_band():
    akf = (*ACCELEROMETERS_ALONE, 'estimator={ method = "akf", walk_std = 1.0 }')
    finished = run("analyse", CANTILEVER, *akf)
    assert variances(finished)["p"] is None
    assert "analyse.band" in finished.err
    p = (
        run("verify", CANTILEVER, *akf, *SHORT, "analyse.band=[50, 1500]")
        .succeeded()
        .summary["quantities"]["p"]
    )
    assert p["sample_band_variance"] == pytest.approx(p["band_variance"], rel=0.02)


def test_an_ensemble_names_the_scatter_that_matters():
    changes = 'force.p.signal={ type = "white", std = 50 }', "analyse.frequencies=64"
    scatter = "scatter={ members = 12, frequencies = 0.03, damping = 0.01 }"
    p = run("analyse", CANTILEVER, *changes, scatter).succeeded().summary["quantities"]["p"]
    assert p["ensemble"]["matters_most"] == "frequencies"
    assert (
        p["error_variance"] < p["ensemble"]["percentiles"]["5"] < p["ensemble"]["percentiles"]["95"]
    )
    assert_explains_itself("out.h5")


FRAME = """
sample_rate = 50
force = [{ name = "p", at = 2 }]
ambient = [{ at = [1, 2], std = 0.2 }]
sensor = [
    { name = "a", measures = "acceleration", at = 2, noise_std = 0.01 },
    { name = "d", measures = "displacement", at = 1, noise_std = 1e-4 },
]
[structure]
"""


def test_one_frame_in_every_kind_of_structure_has_one_error(here):
    M, K, C = (
        np.diag([2.0, 1.0]),
        np.array([[700.0, -300], [-300, 300]]),
        np.array([[2.5, -0.5], [-0.5, 0.5]]),
    )
    # The top spring is two in series here, with a massless point between them.
    massless = np.array([[1000.0, 0, -600], [0, 600, -600], [-600, -600, 1200]])
    for name, matrix in {"m": np.pad(M, (0, 1)), "k": massless, "c": np.pad(C, (0, 1))}.items():
        scipy.io.mmwrite(f"{name}.mtx", scipy.sparse.coo_array(matrix))
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [-np.linalg.solve(M, np.hstack([K, C]))]])
    B = np.vstack([np.zeros((2, 2)), np.linalg.inv(M)])
    structures = [
        'type = "chain"\nmasses = [2, 1]\nstiffnesses = [400, 300]\ndampers = [2, 0.5]',
        'type = "matrices"\nmass_file = "m.mtx"\nstiffness_file = "k.mtx"\ndamping_file = "c.mtx"',
        f'type = "state-space"\nA = {A.tolist()}\nB = {B.tolist()}\n'
        f"C = {[[1, 0, 0, 0], A[3].tolist()]}\nD = {[[0, 0], B[3].tolist()]}",
    ]
    found = []
    for structure in structures:
        (here / "frame.toml").write_text(FRAME + structure)
        found.append(variances(run("verify", "frame.toml", "verify.duration=200.0"))["p"])
    assert found == pytest.approx([found[0]] * 3, rel=1e-9)


def test_a_psd_table_equals_its_formula(here):
    (here / "load.csv").write_text("frequency_hz,psd\n0,0.002\n2000,0\n")
    table, formula = (
        variances(run("analyse", COLOURED, f"ambient.psd='{psd}'"))
        for psd in (here / "load.csv", "0.002 * (1 - f / 2000)")
    )
    assert table == pytest.approx(formula, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        (["verify.duration=1e9"], "the limit is 1e+11 a realisation"),
        (["verify.settling=1e12"], "settling must be"),
        (["verify.duration=1e6", "verify.realisations=1000000000"], "limit of 1e+15"),
        (["verify.duration=0.1"], "does not fit"),
        (["sensor.d4.at=1.5"], "sensor[2].at"),
    ],
)
def test_what_cannot_be_verified_is_refused(changes, phrase):
    run("verify", CANTILEVER, *changes).refused(phrase)


def test_a_processor_without_wide_vectors_or_fused_products_gives_the_same_campaign(here):
    changes = [word for change in SHORT for word in ("--set", change)]
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(here)}
    narrow = support.run(
        *BACKFORCE, "verify", COLOURED, "--json", "--no-report", *changes, env=plain
    )
    assert "compiling" in narrow.err
    native = variances(run("verify", COLOURED, *SHORT), "sample_variance")
    assert variances(narrow, "sample_variance") == pytest.approx(native, rel=1e-9)


@pytest.mark.parametrize("method", ["akf", "dkf", "latent-force"])
def test_a_force_of_unstated_size_gets_a_wide_prior_and_a_warning(method):
    choice = f"estimator.method={method}"
    finished = run("verify", CANTILEVER, *SHORT, choice, "ambient.at=[0.9]").succeeded()
    assert "nothing says how large p is, so the filter takes 10 N" in finished.err
    run("analyse", CANTILEVER, choice, "ambient=[]").refused("how large force p is")
