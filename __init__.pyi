# The public names. Anything else may change from one release to the next.
from .blocks.distributed.forms.distributed_block import DistributedBlock
from .blocks.distributed.forms.weak_form import WeakForm
from .blocks.distributed.nonlinear_pde import NonlinearPDE
from .blocks.distributed.parabolic import ParabolicPDE
from .blocks.distributed.transport import TransportPDE
from .blocks.lumped.gain import Constant, Gain, Sum
from .blocks.lumped.nonlinear import (
    DynamicBlock,
    Nonlinearity,
    NonlinearODE,
    Saturation,
    StaticBlock,
)
from .blocks.lumped.ode import ODE
from .blocks.lumped.switches import PWM, Relay
from .blocks.lumped.timing import Delay, SampledSystem, SampleHold
from .controllers.compensator import Compensator
from .controllers.controller import Controller
from .controllers.estimator import Estimator, RunningEstimator
from .controllers.running import RunningController
from .errors import (
    ConvergenceError,
    DesignError,
    DesignFileError,
    DesignWarning,
    FitWarning,
    FixedModeError,
    InputWarning,
    LogFileError,
    ModelError,
    PdeblocksError,
    PlantFileError,
    ResolutionWarning,
    SimulationError,
)
from .files.designs.loading import load
from .files.logs.log import Log, read_log
from .files.plant_file import PlantFile, read_plant_file
from .graph.graph import CouplingGraph
from .graph.readout import Readout
from .graph.rewriting.dual import dual
from .graph.standard_plant import standard_plant
from .numerics.functions.profile import Profile
from .numerics.functions.tables import fit_table
from .numerics.kernels.kernel import Kernel
from .numerics.kernels.spectral_solver import SpectralSolver
from .numerics.kernels.successive_solver import SuccessiveApproximation
from .sim.analysis import frequency_response, to_control
from .sim.results.response import Response
from .sim.simulate import simulate
from .sim.spectrum import spectrum
from .sim.steady import SteadyState, steady_state
from .sim.trim import trim
from .sim.waveforms import noise, pulse, step, table
from .studies.compare import compare
from .studies.fitting.fit import fit
from .studies.fitting.result import Fit
from .studies.results import Results
from .studies.sweeps import monte_carlo, sweep
from .synthesis.design import Design
from .synthesis.estimating.making import estimator
from .synthesis.following.follower import Follower
from .synthesis.halves.chain_half import Observer, StateFeedback
from .synthesis.halves.from_pipelines import design_feedback, design_observer
from .synthesis.halves.half_design import HalfDesign
from .synthesis.methods.method import Method
from .synthesis.synthesise import design
from .synthesis.tuning.user_tuning import Tuning
from .transforms.backstepping.kernel_steps import Backstepping, Triangularisation
from .transforms.backstepping.law.actuator_decoupling import ActuatorDecoupling
from .transforms.backstepping.law.actuator_form import ActuatorNormalForm
from .transforms.backstepping.law.boundary_feedback import BoundaryFeedback
from .transforms.backstepping.observer.steps import (
    BoundaryInjection,
    ObserverActuatorDecoupling,
    ObserverBackstepping,
    ObserverSensorDecoupling,
    ObserverTriangularisation,
    SensorNormalForm,
)
from .transforms.backstepping.one_step import OneStep
from .transforms.backstepping.pipelines import feedback_pipeline, observer_pipeline
from .transforms.backstepping.preparation import (
    HopfCole,
    MergeODEs,
    Reflection,
    SortDiffusion,
    UnitLength,
)
from .transforms.backstepping.restating import SphereToSlab, UnitCapacity
from .transforms.backstepping.sensor_decoupling import SensorDecoupling
from .transforms.backstepping.splitting import Omega1, Omega2, Theta1, Theta2
from .transforms.backstepping.transport.scaling import DiagonalScaling as DiagonalScaling
from .transforms.chain import Chain
from .transforms.changes.fredholm import Fredholm
from .transforms.changes.lumped import Feedback, Similarity
from .transforms.changes.pointwise import Scaling
from .transforms.changes.shift import Shift
from .transforms.changes.volterra import Volterra
from .transforms.dual_step import Dual
from .transforms.modal.modal_feedback import ModalFeedback
from .transforms.modal.modal_placement import ModalPlacement
from .transforms.modal.modal_split import ModalSplit
from .transforms.pipeline import Pipeline
from .transforms.poles.gain_rules import LQR, GivenGain
from .transforms.step import Step, Transformation
from .transforms.verify import verify

__version__: str

__all__ = [
    "ActuatorDecoupling",
    "ActuatorNormalForm",
    "Backstepping",
    "BoundaryFeedback",
    "BoundaryInjection",
    "Chain",
    "Compensator",
    "Constant",
    "Controller",
    "ConvergenceError",
    "CouplingGraph",
    "Delay",
    "Design",
    "DesignError",
    "DesignFileError",
    "DesignWarning",
    "DistributedBlock",
    "Dual",
    "DynamicBlock",
    "Feedback",
    "Estimator",
    "Fit",
    "FitWarning",
    "FixedModeError",
    "RunningEstimator",
    "Follower",
    "Fredholm",
    "Gain",
    "GivenGain",
    "HalfDesign",
    "HopfCole",
    "DiagonalScaling",
    "InputWarning",
    "Kernel",
    "LQR",
    "Log",
    "LogFileError",
    "MergeODEs",
    "Method",
    "ModalFeedback",
    "ModalPlacement",
    "ModalSplit",
    "ModelError",
    "NonlinearODE",
    "NonlinearPDE",
    "Nonlinearity",
    "ODE",
    "Observer",
    "ObserverActuatorDecoupling",
    "ObserverBackstepping",
    "ObserverSensorDecoupling",
    "ObserverTriangularisation",
    "Omega1",
    "Omega2",
    "OneStep",
    "ParabolicPDE",
    "PdeblocksError",
    "Pipeline",
    "PlantFile",
    "PlantFileError",
    "Profile",
    "Readout",
    "Reflection",
    "ResolutionWarning",
    "Response",
    "Results",
    "RunningController",
    "SampleHold",
    "Relay",
    "PWM",
    "SampledSystem",
    "Saturation",
    "Scaling",
    "SensorDecoupling",
    "SensorNormalForm",
    "Shift",
    "Similarity",
    "SimulationError",
    "SortDiffusion",
    "SpectralSolver",
    "SphereToSlab",
    "StateFeedback",
    "StaticBlock",
    "SteadyState",
    "Step",
    "SuccessiveApproximation",
    "Sum",
    "Theta1",
    "Theta2",
    "Transformation",
    "TransportPDE",
    "Triangularisation",
    "Tuning",
    "UnitCapacity",
    "UnitLength",
    "Volterra",
    "WeakForm",
    "compare",
    "design",
    "design_feedback",
    "design_observer",
    "dual",
    "feedback_pipeline",
    "fit_table",
    "frequency_response",
    "load",
    "monte_carlo",
    "noise",
    "observer_pipeline",
    "pulse",
    "read_log",
    "estimator",
    "fit",
    "read_plant_file",
    "simulate",
    "spectrum",
    "standard_plant",
    "steady_state",
    "trim",
    "step",
    "sweep",
    "table",
    "to_control",
    "verify",
]
