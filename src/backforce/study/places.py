"""From a study to its forces and targets."""

from backforce.models.components import Force, Target
from backforce.study.loading import Study
from backforce.study.loads import numbered_tables, signal_or_prior


def build_forces(study: Study) -> list[Force]:
    forces = []
    for key, table in numbered_tables(study, "force"):
        with study.blame(key):
            signal = signal_or_prior(table.signal, study.spec.sample_rate)
            prior = signal_or_prior(table.prior, study.spec.sample_rate)
            forces.append(Force(table.name, table.at, signal, prior, table.known))
    return forces


def build_targets(study: Study) -> list[Target]:
    return [Target(table.name, table.measures, table.at) for table in study.spec.target]
