from .analysis.ambient import identify_ambient as identify_ambient
from .analysis.conditioning import (
    BandFilter as BandFilter,
    band_filter as band_filter,
    decimate as decimate,
    integrate as integrate,
)
from .analysis.cross_validation import cross_validate as cross_validate
from .analysis.errors import ErrorAnalysis as ErrorAnalysis, analyse as analyse
from .analysis.estimation import Estimator as Estimator, estimate as estimate
from .analysis.identifiability import identifiability as identifiability
from .analysis.invertibility import (
    Diagnosis as Diagnosis,
    build_estimator as build_estimator,
    check as check,
)
from .analysis.model_errors import transfer_functions as transfer_functions
from .design.evidence import CrossValidation as CrossValidation, Likelihood as Likelihood
from .design.nonlinear import (
    RecordLikelihood as RecordLikelihood,
    SimulatedError as SimulatedError,
    tune_nonlinear as tune_nonlinear,
)
from .design.objective import Objective as Objective
from .design.placement import Placement as Placement, place as place
from .design.settings import Search as Search
from .design.site import Candidates as Candidates
from .design.tuning import Tuning as Tuning, tune as tune
from .errors import (
    BackforceError as BackforceError,
    InputError as InputError,
    NumericalError as NumericalError,
)
from .estimators.linear import LinearEstimator as LinearEstimator
from .estimators.methods import (
    AugmentedKalman as AugmentedKalman,
    DualKalman as DualKalman,
    JointInputState as JointInputState,
    Kalman as Kalman,
    LatentForce as LatentForce,
)
from .estimators.nonlinear.divergence import Diverged as Diverged
from .estimators.nonlinear.methods import (
    DualUnscented as DualUnscented,
    ExtendedJointInputState as ExtendedJointInputState,
    UnscentedJointInputState as UnscentedJointInputState,
)
from .estimators.nonlinear.tracker import Tracker as Tracker
from .estimators.recursion import Estimates as Estimates
from .estimators.time_varying import joint_input_state as joint_input_state
from .io.matrices import read_matrix as read_matrix
from .io.modes import read_modes as read_modes
from .io.records import read_record as read_record
from .models.beam import beam as beam
from .models.chain import chain as chain, dampers as dampers
from .models.damping import (
    DampingMatrix as DampingMatrix,
    Rayleigh as Rayleigh,
    RayleighRatio as RayleighRatio,
)
from .models.instruments import (
    Ambient as Ambient,
    Force as Force,
    Sensor as Sensor,
    Target as Target,
)
from .models.modes import from_matrices as from_matrices, modal as modal
from .models.nonlinear.chain import BoucWen as BoucWen, NonlinearChain as NonlinearChain
from .models.nonlinear.equations import Equations as Equations
from .models.nonlinear.parameters import Parameter as Parameter
from .models.nonlinear.parts import ScaledParts as ScaledParts
from .models.nonlinear.problem import NonlinearProblem as NonlinearProblem
from .models.nonlinear.simulation import simulate_nonlinear as simulate_nonlinear
from .models.problem import Problem as Problem
from .models.scatter import Scatter as Scatter
from .models.signals import (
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
from .montecarlo.nonlinear.campaign import verify_nonlinear as verify_nonlinear
from .montecarlo.nonlinear.sharing import track as track
from .montecarlo.verification import Verification as Verification, verify as verify
from .parallel.ranks import run_on_ranks as run_on_ranks
from .study.building import build_methods as build_methods, build_problem as build_problem
from .study.loading import load_study as load_study
from .study.nonlinear import (
    build_nonlinear_method as build_nonlinear_method,
    build_nonlinear_problem as build_nonlinear_problem,
)
from .version import __version__ as __version__
