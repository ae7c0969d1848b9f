# The public names. Anything else may change from one release to the next.
from .blocks.gain import Constant, Gain, Sum
from .blocks.nonlinear import DynamicBlock, Nonlinearity, NonlinearODE, Saturation, StaticBlock
from .blocks.ode import ODE
from .blocks.pde import ParabolicPDE
from .blocks.timing import Delay, SampledSystem, SampleHold
from .cli.plant_file import PlantFile, read_plant_file
from .compensator.compensator import Compensator
from .compensator.design import Design, design
from .compensator.half_design import design_feedback, design_observer
from .compensator.halves import Observer, StateFeedback
from .compensator.results import Results
from .compensator.storage import load
from .compensator.study import compare, monte_carlo, sweep
from .errors import (
    ConvergenceError,
    DesignError,
    DesignFileError,
    DesignWarning,
    ModelError,
    PdeblocksError,
    PlantFileError,
    ResolutionWarning,
    SimulationError,
)
from .graph.coupling import Readout
from .graph.dual import dual
from .graph.graph import CouplingGraph
from .graph.standard import standard_plant
from .numerics.kernel import Kernel
from .numerics.profile import Profile
from .numerics.spectral_solver import SpectralSolver
from .numerics.successive_solver import SuccessiveApproximation
from .numerics.tables import fit_table
from .sim.analysis import frequency_response, spectrum, to_control
from .sim.response import Response
from .sim.simulate import simulate
from .sim.steady import SteadyState, steady_state
from .sim.waveforms import noise, pulse, step, table
from .transforms.actuator import ActuatorDecoupling
from .transforms.actuator_form import ActuatorNormalForm
from .transforms.backstepping import Backstepping, Triangularisation
from .transforms.boundary_feedback import BoundaryFeedback
from .transforms.chain import Chain
from .transforms.changes.lumped import Feedback, Similarity
from .transforms.changes.pointwise import Scaling
from .transforms.changes.shift import Shift
from .transforms.changes.volterra import Volterra
from .transforms.defaults import feedback_pipeline, observer_pipeline
from .transforms.gain_rules import LQR, GivenGain
from .transforms.modal import ModalFeedback
from .transforms.observer import (
    BoundaryInjection,
    Dual,
    ObserverActuatorDecoupling,
    ObserverBackstepping,
    ObserverSensorDecoupling,
    ObserverTriangularisation,
    SensorNormalForm,
)
from .transforms.one_step import OneStep
from .transforms.pipeline import Pipeline
from .transforms.preparation import HopfCole, MergeODEs, Reflection, SortDiffusion, UnitLength
from .transforms.sensor import SensorDecoupling
from .transforms.splitting import Omega1, Omega2, Theta1, Theta2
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
    "ConvergenceError",
    "CouplingGraph",
    "Delay",
    "Design",
    "DesignError",
    "DesignFileError",
    "DesignWarning",
    "Dual",
    "DynamicBlock",
    "Feedback",
    "Gain",
    "GivenGain",
    "HopfCole",
    "Kernel",
    "LQR",
    "MergeODEs",
    "ModalFeedback",
    "ModelError",
    "NonlinearODE",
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
    "SampleHold",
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
    "StateFeedback",
    "StaticBlock",
    "SteadyState",
    "Step",
    "SuccessiveApproximation",
    "Sum",
    "Theta1",
    "Theta2",
    "Transformation",
    "Triangularisation",
    "UnitLength",
    "Volterra",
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
    "read_plant_file",
    "simulate",
    "spectrum",
    "standard_plant",
    "steady_state",
    "step",
    "sweep",
    "table",
    "to_control",
    "verify",
]
