"""The job scripts: under a real one-node Slurm, and under a stand-in for PBS."""

import shlex
import shutil
from pathlib import Path

import pytest
from support import REPOSITORY, assert_same_bits, backforce, run

WITH_SLURM = Path(__file__).with_name("with-slurm")
# The verb and the settings that make each large study small.
SMALL = {
    "verify": ("verify", "verify.realisations=16", "verify.duration=20"),
    "place": ("place", "place.trials=2", "place.sensors=7"),
    "sigma-points": ("verify", "verify.realisations=8"),
}


@pytest.fixture(autouse=True)
def jobs(here):
    shutil.copytree(REPOSITORY / "jobs", here, dirs_exist_ok=True)


@pytest.fixture
def slurm(root):
    if shutil.which("slurmctld") is None:
        pytest.skip("needs Debian's slurmctld, slurmd, slurm-client and munge")

    def submit(options, script, settings, meanwhile="", env=None):
        """Submit a job for two tasks, wait until it has left the queue, and return its record."""
        words = ["--nodes=1", "--ntasks-per-node=2", "--output=job.log", *options, script]
        commands = f"""
            job=$(sbatch --parsable {shlex.join([*words, *settings])})
            {meanwhile}
            while [[ $(squeue --noheader) ]]; do
                scontrol update job "$job" StartTime=now 2>/dev/null || true
                sleep 2
            done
            scontrol show job "$job"
        """
        record = run(WITH_SLURM, "bash", "-ec", commands, env=env, timeout=900).succeeded().out
        print(Path("job.log").read_text())
        return dict(word.split("=", 1) for word in record.split() if "=" in word)

    return submit


def options(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def assert_as_on_one_rank(verb, name, settings):
    backforce(verb, f"{name}.toml", *settings, "-o", "one.h5", "--no-report").succeeded()
    assert_same_bits(f"{name}.{verb}.h5", "one.h5")


@pytest.mark.parametrize("name", SMALL)
def test_the_slurm_script_gives_the_result_of_one_rank(slurm, name):
    verb, settings = SMALL[name][0], options(*SMALL[name][1:])
    record = slurm([], f"{name}.slurm", settings, env={"SLURM_MPI_TYPE": "pmi2"})
    assert (record["JobState"], record["Restarts"]) == ("COMPLETED", "0")
    assert_as_on_one_rank(verb, name, settings)


def test_srun_starts_open_mpi_through_pmix(slurm, open_mpi):
    settings = options(*SMALL["verify"][1:])
    environment = {**open_mpi.environment, "SLURM_MPI_TYPE": "pmix"}
    assert slurm([], "verify.slurm", settings, env=environment)["JobState"] == "COMPLETED"
    assert_as_on_one_rank("verify", "verify", settings)


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_a_plugin_that_the_library_does_not_speak_is_refused(slurm, plugin):
    record = slurm([], "verify.slurm", [], env={"SLURM_MPI_TYPE": plugin})
    assert (record["JobState"], record["ExitCode"], record["Restarts"]) == ("FAILED", "2:0", "0")
    assert Path("job.log").read_text().count("does not match the MPI library") == 1


def in_slurm(command, **environment):
    return run(WITH_SLURM, "bash", "-c", command, env=environment, timeout=90)


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_open_mpi_without_pmix_is_refused_with_status_2(slurm, open_mpi, plugin):
    ended = in_slurm(f"srun -K -n2 --mpi={plugin} backforce doctor", **open_mpi.environment)
    ended.refused("pmix for Open MPI")


def test_the_wheels_mpirun_works_where_pmix_is_the_default(slurm):
    job = "sbatch --wait -n2 -o job.log --wrap 'mpirun -n 2 backforce doctor'"
    in_slurm(job, SLURM_MPI_TYPE="pmix").succeeded()
    assert "2 on 1 host(s)" in Path("job.log").read_text()


def test_an_interactive_shell_runs_commands_alone_and_keeps_the_guard(slurm):
    Path("typed").write_text("""
        backforce doctor >alone
        srun --overlap -n2 --mpi=pmi2 backforce doctor >joined
        srun --overlap -K -n2 --mpi=none backforce doctor 2>refused; echo $? >status
    """)
    task = "bash -c '((SLURM_PROCID)) || . typed'"
    shell = shlex.quote(f"srun -n2 --mpi=pmix --pty {task}")
    terminal = f"script -qec {shell} /dev/null < <(sleep 90)"
    in_slurm(f"{terminal} & until [[ -s status ]]; do sleep 1; done")
    assert "1 on 1 host(s)" in Path("alone").read_text()
    assert Path("status").read_text() == "2\n"
    assert "does not match the MPI library" in Path("refused").read_text()
    assert "2 on 1 host(s)" in Path("joined").read_text()


def test_the_serial_switch_gives_each_task_its_own_result(slurm):
    task = "bash -c 'backforce check verify.toml --no-report -o $SLURM_PROCID.h5'"
    in_slurm(f"srun -n2 --mpi=none {task}", BACKFORCE_SERIAL="1").succeeded()
    assert_same_bits("0.h5", "1.h5")


def test_a_job_that_runs_out_of_time_is_requeued_and_finishes(slurm):
    # Slurm looks at the clock every 30 s, and then warns a job with a minute or less to go.
    settings = options("verify.realisations=1024")
    record = slurm(["--time=1"], "verify.slurm", settings, env={"SLURM_MPI_TYPE": "pmi2"})
    assert record["JobState"] == "COMPLETED"
    assert int(record["Restarts"]) == Path("job.log").read_text().count("stopped by SIGUSR1") > 0
    assert_as_on_one_rank("verify", "verify", settings)


def test_a_cancelled_job_saves_and_is_not_requeued(slurm):
    cancel = 'until grep -qs elapsed job.log; do sleep 0.2; done; scancel "$job"'
    record = slurm(["--time=30"], "verify.slurm", [], cancel, {"SLURM_MPI_TYPE": "pmi2"})
    assert (record["JobState"], record["Restarts"]) == ("CANCELLED", "0")
    assert Path("verify.verify.h5.checkpoint").exists()


@pytest.mark.parametrize("name", SMALL)
def test_the_pbs_script_submits_itself_again(here, monkeypatch, name):
    """`qsub` runs the script at once, and the first run's time limit is cut to nothing."""
    verb, settings = SMALL[name][0], options(*SMALL[name][1:])
    (here / "nodes").write_text("localhost\nlocalhost\n")
    (here / "site.sh").write_text(f"""
        most_restarts=2
        qstat() {{
            printf '%s\\n' 'Job Id: 1' '    queue = long' '    Account_Name = bridge works' \\
                '    Resource_List.select = 8:ncpus=' $'\\t32' '    Resource_List.ncpus = 256'
        }}
        qsub() {{ printf '%s|' "$@" >asked; env "$3" bash "${{@: -1}}"; echo "status $?"; }}
        mpiexec() {{
            [[ $BACKFORCE_RESTARTS ]] || set -- "$@" --time-limit 0.001
            command mpiexec "$@" {shlex.join(settings)}
        }}
    """)
    pbs = {"PBS_O_WORKDIR": str(here), "PBS_NODEFILE": str(here / "nodes")}
    ended = run("bash", here / f"{name}.pbs", cwd="/", env=pbs).refused("time limit", status=4)
    assert ended.out.endswith("status 0\n")
    assert "|-q|long|-A|bridge works|-l|select=8:ncpus=32|" in (here / "asked").read_text()
    assert_as_on_one_rank(verb, name, settings)
