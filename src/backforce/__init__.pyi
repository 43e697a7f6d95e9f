from .analysis.diagnosis import Diagnosis as Diagnosis
from .analysis.error_analysis import analyse as analyse
from .analysis.invertibility import build_estimator as build_estimator, check as check
from .analysis.steady_errors import ErrorAnalysis as ErrorAnalysis
from .analysis.transfer import transfer_functions as transfer_functions
from .errors import (
    BackforceError as BackforceError,
    BackforceWarning as BackforceWarning,
    InputError as InputError,
    NumericalError as NumericalError,
)
from .estimators.filter_model import DesignModel as DesignModel
from .estimators.gains import Gains as Gains
from .estimators.joint_input_state import joint_input_state as joint_input_state
from .estimators.methods import (
    AugmentedKalman as AugmentedKalman,
    DualKalman as DualKalman,
    JointInputState as JointInputState,
    Kalman as Kalman,
    LatentForce as LatentForce,
    Method as Method,
)
from .estimators.recursion import Estimates as Estimates
from .estimators.steady import LinearEstimator as LinearEstimator
from .io.matrices import read_matrices as read_matrices, read_matrix as read_matrix
from .io.modes import read_modes as read_modes
from .io.records import read_record as read_record
from .models.ambient import Ambient as Ambient
from .models.beam import beam as beam
from .models.chain import chain as chain, dampers as dampers
from .models.components import Force as Force, Target as Target, field_targets as field_targets
from .models.damping import (
    DampingMatrix as DampingMatrix,
    Rayleigh as Rayleigh,
    RayleighRatio as RayleighRatio,
)
from .models.fatigue import Fatigue as Fatigue
from .models.modes import from_matrices as from_matrices, modal as modal
from .models.place_sets import select_places as select_places
from .models.priors import Coloured as Coloured, Periodic as Periodic, Resonant as Resonant
from .models.problem import Problem as Problem
from .models.route import Route as Route
from .models.scatter import Scatter as Scatter
from .models.sensors import Sensor as Sensor
from .models.signals import (
    Constant as Constant,
    Matern as Matern,
    Pulse as Pulse,
    RandomWalk as RandomWalk,
    Sine as Sine,
    White as White,
)
from .models.simulation import simulate as simulate
from .models.spectra import Spectrum as Spectrum
from .models.statespace import state_space as state_space
from .montecarlo.ensemble import analyse_ensemble as analyse_ensemble
from .montecarlo.verification import Verification as Verification, verify as verify
from .nonlinear.check import check_nonlinear as check_nonlinear
from .nonlinear.filters.divergence import Diverged as Diverged
from .nonlinear.filters.methods import (
    DualUnscented as DualUnscented,
    ExtendedJointInputState as ExtendedJointInputState,
    UnscentedJointInputState as UnscentedJointInputState,
)
from .nonlinear.filters.tracker import Tracker as Tracker
from .nonlinear.identifiability import identifiability as identifiability
from .nonlinear.models.chain import BoucWen as BoucWen, NonlinearChain as NonlinearChain
from .nonlinear.models.equations import Equations as Equations
from .nonlinear.models.parameters import Parameter as Parameter
from .nonlinear.models.problem import NonlinearProblem as NonlinearProblem
from .nonlinear.models.scaled_parts import ScaledParts as ScaledParts
from .nonlinear.simulate import simulate_nonlinear as simulate_nonlinear
from .nonlinear.track import track as track
from .nonlinear.tuning import (
    RecordLikelihood as RecordLikelihood,
    SimulatedError as SimulatedError,
    tune_nonlinear as tune_nonlinear,
)
from .nonlinear.verification import verify_nonlinear as verify_nonlinear
from .parallel.ranks import run_on_ranks as run_on_ranks
from .placement.candidates import Candidates as Candidates
from .placement.load_cases import LoadCase as LoadCase
from .placement.place import Placement as Placement, place as place
from .records.ambient import identify_ambient as identify_ambient
from .records.assessment import score as score
from .records.calibration import Calibration as Calibration
from .records.conditioning import (
    BandFilter as BandFilter,
    band_filter as band_filter,
    decimate as decimate,
    integrate as integrate,
)
from .records.cross_validation import cross_validate as cross_validate
from .records.error_bands import ErrorBands as ErrorBands
from .records.estimate import estimate as estimate
from .records.estimator import Estimator as Estimator
from .records.rainflow import count_cycles as count_cycles
from .records.suspects.find import find_suspects as find_suspects
from .report.document import render_report as render_report
from .search.objective import Objective as Objective
from .search.settings import Search as Search
from .study.building import build_problem as build_problem
from .study.loading import load_study as load_study
from .study.methods import build_methods as build_methods
from .study.nonlinear import (
    build_nonlinear_method as build_nonlinear_method,
    build_nonlinear_problem as build_nonlinear_problem,
)
from .tuning.record_objectives import (
    CrossValidation as CrossValidation,
    Likelihood as Likelihood,
    Reference as Reference,
)
from .tuning.tune import Tuning as Tuning, tune as tune
from .verbs.report import write_report as write_report
from .verbs.run_study import run_study as run_study
from .version import __version__ as __version__
