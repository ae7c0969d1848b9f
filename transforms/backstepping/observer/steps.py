"""The observer's steps: the feedback's, applied to the dual graph and told in their own terms."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ...dual_step import Dual
from ...poles.gain_rules import Poles
from ..kernel_equations import DEFAULT_SOLVER, DEFAULT_TOLERANCE, KernelSolver
from ..kernel_steps import Backstepping, Triangularisation
from ..law.actuator_decoupling import ActuatorDecoupling
from ..law.actuator_form import InternalStatesFirst
from ..law.boundary_feedback import BoundaryFeedback
from ..law.law_step import Reflect
from ..roles import Roles
from ..sensor_decoupling import SensorDecoupling
from .translation import ObserverStep, Translation, source_from_dual, weight_from_dual


class SensorNormalForm(ObserverStep):
    """Put the sensor into its dual normal form. This is the dual of `ActuatorNormalForm`.

    The change of the sensor's error is::

        e0 = T_bar e0~,    T_bar = [T0, B0],    C T0 = 0

    The results are ``T_bar``, ``relative_degree``, and the blocks ``F11``, ``F12``, ``F21`` and
    ``F22`` of ``T_bar^-1 F0 T_bar``.
    """

    def __init__(self) -> None:
        super().__init__(InternalStatesFirst())

    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Transpose T and the blocks. The internal states come first here.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """
        results = {
            "T_bar": found["T"].T,
            "relative_degree": found["relative_degree"],
            "F11": found["F22"].T,
            "F12": found["F12"].T,
            "F21": found["F21"].T,
            "F22": found["F11"].T,
        }
        return Translation(results, {roles.near.name: r"\tilde{e}_0"})


class ObserverBackstepping(ObserverStep):
    """Replace the reaction of the PDE's error by -mu. This is the dual of `Backstepping`.

    The change of the error is::

        e_x(z) = e~_x(z) - int_0^z P_I(z, s) e~_x(s) ds

    The results are ``mu``, the kernel ``P_I``, the kernel ``P`` of the inverse, and ``A0_bar`` of
    the term ``-int A0_bar e~_x`` in the right boundary condition.

    Parameters
    ----------
    mu : array_like, optional
        One number, or one for each component. It must make the target PDE stable.
    tolerance : float
        The relative residual that the kernel equations are solved to.
    solver : KernelSolver
        A `SpectralSolver`, a `SuccessiveApproximation`, or a function of your own.
    decay_rate : float, optional
        Give this in the place of `mu`, to have mu chosen for that rate.
    """

    def __init__(
        self,
        mu: ArrayLike | None = None,
        *,
        tolerance: float = DEFAULT_TOLERANCE,
        solver: KernelSolver = DEFAULT_SOLVER,
        decay_rate: float | None = None,
    ) -> None:
        super().__init__(
            Backstepping(mu, tolerance=tolerance, solver=solver, decay_rate=decay_rate)
        )

    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Turn K, its inverse and A0 into their duals.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """
        results = {
            "mu": found["mu"],
            "P_I": found["K"].dual(),
            "P": found["K_I"].dual(),
            "A0_bar": weight_from_dual(found["A0"], roles.pde),
        }
        return Translation(results, {roles.pde.name: r"\tilde{e}_x"})


class ObserverActuatorDecoupling(ObserverStep):
    """Give the actuator's error its poles and decouple it. This is the dual of `SensorDecoupling`.

    The change of the error is::

        e~1 = e1 - int R(z) e~_x(z) dz

    The results are ``M1_tilde``, ``F1_tilde = F1 - M1_tilde C1``, ``R``, and
    ``H0_bar = A0_bar - C1 R``.

    Parameters
    ----------
    poles : Poles, optional
        The eigenvalues of ``F1_tilde``, an `LQR`, or ``M1_tilde`` as a `GivenGain`. By default
        they are chosen.
    decay_rate : float, optional
        The rate that chosen poles are to beat. By default, mu.
    """

    def __init__(self, poles: Poles | None = None, *, decay_rate: float | None = None) -> None:
        super().__init__(SensorDecoupling(poles, decay_rate=decay_rate))

    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Transpose the gain, and turn N and H0 into weights.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """
        results = {
            "M1_tilde": found["K0"].T,
            "F1_tilde": found["F0_tilde"].T,
            "R": -weight_from_dual(found["N"], roles.pde),
            "H0_bar": weight_from_dual(found["H0"], roles.pde),
        }
        return Translation(results, {roles.far.name: r"\tilde{e}_1"})


class ObserverTriangularisation(ObserverStep):
    """Make ``H0_bar`` strictly triangular. This is the dual of `Triangularisation`.

    The change of the error is::

        e~_x(z) = e_bar(z) - int_0^z S_I(z, s) e_bar(s) ds

    The results are the kernel ``S_I``, the kernel ``S`` of the inverse, and ``A0_tilde``, which
    takes the place of ``H0_bar``.

    Parameters
    ----------
    tolerance : float
        The relative residual that the kernel equations are solved to.
    solver : KernelSolver
        A `SpectralSolver`, a `SuccessiveApproximation`, or a function of your own.
    """

    def __init__(
        self, *, tolerance: float = DEFAULT_TOLERANCE, solver: KernelSolver = DEFAULT_SOLVER
    ) -> None:
        super().__init__(Triangularisation(tolerance=tolerance, solver=solver))

    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Turn M, its inverse and the remaining term into their duals.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """
        results = {
            "S_I": found["M"].dual(),
            "S": found["M_I"].dual(),
            "A0_tilde": weight_from_dual(found["A0_tilde"], roles.pde),
        }
        return Translation(results, {roles.pde.name: r"\bar{e}_x"})


class ObserverSensorDecoupling(ObserverStep):
    """Give the sensor's error its poles, and stop it from driving anything, by output injection.

    This is the dual of `ActuatorDecoupling`. The results are the gains ``M12_tilde`` and
    ``M22_tilde``, ``F21_tilde``, and the sensor's new matrix ``F0_tilde``. If the sensor has
    internal states, there are also ``Gamma1`` and ``Pi1``, which take those states out of the PDE
    and out of the actuator.

    Parameters
    ----------
    poles : Poles, optional
        The eigenvalues of ``F0_tilde``, an `LQR` or a `GivenGain`. By default they are chosen.
    decay_rate : float, optional
        The rate that chosen poles are to beat. By default, mu.
    reflection : {"cancel", "leave"}, optional
        For transport, what becomes of the reflection at the output's end, as in `BoundaryFeedback`.
    """

    def __init__(
        self,
        poles: Poles | None = None,
        *,
        decay_rate: float | None = None,
        reflection: Reflect = None,
    ) -> None:
        super().__init__(ActuatorDecoupling(poles, decay_rate=decay_rate, reflection=reflection))

    def translate(self, found: Mapping[str, Any], roles: Roles) -> Translation:
        """Transpose the gains, and turn Sigma2 into a source profile.

        Parameters
        ----------
        found : mapping
            The feedback step's results.
        roles : Roles
            The blocks of the dual graph.

        Returns
        -------
        Translation
        """
        names = {
            "K1": "M0_tilde",
            "K12": "M12_tilde",
            "K11": "M22_tilde",
            "F21_tilde": "F21_tilde",
            "F1_tilde": "F0_tilde",
        }
        results = {own: found[name].T for name, own in names.items() if name in found}
        results |= {name: value for name, value in found.items() if isinstance(value, float)}
        if "Sigma2" in found:
            results["Gamma1"] = -source_from_dual(found["Sigma2"], roles.pde)
            results["Pi1"] = -found["Gamma2"].T
        return Translation(results, {roles.pde.name: r"\varepsilon_x"})


class BoundaryInjection(Dual):
    """Find the output injection for an output that is read at the boundary itself.

    This is the dual of `BoundaryFeedback`, and has that step's results.

    Parameters
    ----------
    poles : Poles, optional
        Those of the error of an ODE at that end, such as a sensor with feedthrough. By default
        they are chosen.
    decay_rate : float, optional
        The rate that chosen poles are to beat. By default, mu.
    reflection : {"cancel", "leave"}, optional
        For transport, what becomes of the reflection at the output's end, as in `BoundaryFeedback`.
    """

    def __init__(
        self,
        poles: Poles | None = None,
        *,
        decay_rate: float | None = None,
        reflection: Reflect = None,
    ) -> None:
        super().__init__(BoundaryFeedback(poles, decay_rate=decay_rate, reflection=reflection))
