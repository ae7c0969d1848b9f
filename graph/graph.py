"""The coupling graph: the one model of a plant, an intermediate system or a closed loop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

import networkx as nx
from numpy.typing import ArrayLike

from ..blocks.block import Block, Signal
from ..blocks.distributed.forms.coefficients import Coefficient
from ..blocks.distributed.forms.diffusing import DiffusingBlock
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.ports import InputPort
from ..errors import expect
from ..support.breakdown import analysing
from ..support.figures import Panels, as_svg
from .building.connections import Endpoint, connected
from .building.joints import Conductivities, joined, with_exchange
from .building.wiring import Wiring, is_same_block, wiring_of, with_blocks, without_parts
from .coupling import Coupling, are_alike, readout_of
from .drawing.diagram import Diagram, describe
from .readout import Readout, sum_of
from .structure import block_network, component_network, loops_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

B = TypeVar("B", bound=Block)


class CouplingGraph:
    """Blocks, and the couplings between their ports. A new graph is empty.

    A graph never changes: each method that builds returns a new one. ``graph[name]`` is a block or
    a signal, and a loop over a graph gives the names.

    Examples
    --------
    >>> heater = pb.ODE("heater", A=-2.0, B=2.0)
    >>> rod = pb.ParabolicPDE("rod", diffusion=1.0, reaction=-1.0)
    >>> plant = (
    ...     pb.CouplingGraph()
    ...     .connect("u", heater.input)
    ...     .connect(heater.output, rod.right)
    ...     .connect(rod.at(0), "y")
    ... )
    >>> plant.inputs, plant.outputs, plant.is_cascade()
    (('u',), ('y',), True)
    """

    def __init__(self) -> None:
        self._wiring = Wiring({}, ())
        self._dual: CouplingGraph | None = None

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks and signals, by name."""
        return MappingProxyType(self._wiring.blocks)

    @property
    def couplings(self) -> tuple[Coupling, ...]:
        """The edges, each with a `source`, a `target` and a `gain`."""
        return self._wiring.couplings

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the signals that the graph reads, and that nothing in it drives."""
        read = {c.source.block.name for c in self.couplings}.difference(self.outputs)
        return tuple(s.name for s in blocks_of(self, Signal) if s.name in read)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the signals that the graph drives."""
        driven = {c.target.block.name for c in self.couplings}
        return tuple(s.name for s in blocks_of(self, Signal) if s.name in driven)

    def __getitem__(self, name: str) -> Any:
        return self._wiring.block(name)

    def __contains__(self, item: object) -> bool:
        if isinstance(item, Block):
            return item.name in self and is_same_block(self[item.name], item)
        if isinstance(item, Coupling):
            return any(are_alike(item, coupling) for coupling in self.couplings)
        return item in self._wiring.blocks

    def __iter__(self) -> Iterator[str]:
        return iter(self._wiring.blocks)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self._wiring.blocks)

    def __len__(self) -> int:
        return len(self._wiring.blocks)

    def __bool__(self) -> bool:
        return True  # an empty graph is a graph too, so that `graph or default` keeps it

    def add(self, *blocks: Block) -> CouplingGraph:
        """Add blocks without connecting them. `connect` itself adds those that it meets.

        Parameters
        ----------
        *blocks : block
            The blocks. No other block of the graph may have the name of one.

        Returns
        -------
        CouplingGraph
        """
        return _holding(with_blocks(self._wiring, blocks))

    def without(self, *parts: str | Coupling) -> CouplingGraph:
        """Remove blocks, signals or couplings.

        A PDE gets its own end back when its joint goes. A signal keeps its name until it is
        removed itself, but is neither an input nor an output once nothing is connected to it.

        Parameters
        ----------
        *parts : str or coupling
            Entries of `couplings`, or names of blocks and signals, whose couplings go too.

        Returns
        -------
        CouplingGraph
        """
        return _holding(without_parts(self._wiring, parts))

    def connect(
        self,
        source: Endpoint,
        target: Endpoint,
        gain: ArrayLike = 1.0,
        *,
        add: bool = False,
        derivative: int = 0,
    ) -> CouplingGraph:
        """Add ``gain @ source`` to a target. All that meets at a port is summed.

        Parameters
        ----------
        source, target : port or str
            An output port and an input port, or some components of them. A string is the signal
            of that name, which takes its size from the ports that it meets.
        gain : array_like
            A matrix. A number is that multiple of the identity. A flat list is a column or a row,
            whichever fits.
        add : bool
            Allow a second connection to a boundary, which is otherwise taken for a mistake.
        derivative : int
            How often the source is differentiated in time.

        Returns
        -------
        CouplingGraph

        Raises
        ------
        ModelError
            If the sizes do not fit, or a boundary is given twice.
        """
        wiring = connected(self._wiring, source, target, gain, add=add, derivative=derivative)
        return _holding(wiring)

    def join(
        self,
        first: DiffusingBlock,
        second: DiffusingBlock,
        conductivity: Conductivities | None = None,
        *,
        resistance: ArrayLike = 0.0,
    ) -> CouplingGraph:
        """Join the right end of one PDE to the left end of another, as layers of a wall.

        The value x and the flux ``conductivity * x_z`` are continuous at the joint. With a
        contact resistance, x falls by ``resistance`` times the flow.

        Parameters
        ----------
        first, second : ParabolicPDE or NonlinearPDE
            The layers, with equally many components. The two ends that meet must have no coupling
            and no boundary condition of their own.
        conductivity : pair, optional
            A number or a list for each layer; by default its diffusion at the joint. That is
            right for layers that have a `capacity`, and for a NonlinearPDE.
        resistance : array_like
            For each unit of area: one number, or one for each component.

        Returns
        -------
        CouplingGraph
        """
        return _holding(joined(self._wiring, first, second, conductivity, resistance))

    def exchange(
        self, source: DistributedBlock, target: DistributedBlock, rate: Coefficient = 1.0
    ) -> CouplingGraph:
        """Add rate(z) x_source(z) to the equation of another PDE, point by point.

        Parameters
        ----------
        source, target : DistributedBlock
            Two PDEs of the same length.
        rate : Coefficient
            With a row for each component of the target, and a column for each of the source.

        Returns
        -------
        CouplingGraph
        """
        return _holding(with_exchange(self._wiring, source, target, rate))

    def into(self, port: InputPort) -> Readout:
        """Return the sum of everything that is connected to a port.

        Parameters
        ----------
        port : input port
            A boundary, or an input of a lumped block.

        Returns
        -------
        Readout
        """
        expect(port, InputPort, "an input port")
        edges = (c for c in self.couplings if c.target.key == port.key)
        return sum_of(port.size, map(readout_of, edges))

    def to_networkx(self, *, expand: bool = False) -> nx.MultiDiGraph:
        """Return the structure of the graph.

        Parameters
        ----------
        expand : bool
            Split a PDE with several components into the nodes ``name[0]``, ``name[1]``, ...

        Returns
        -------
        networkx.MultiDiGraph
            Its nodes are names, with the attribute `block`. Its edges have the attribute
            `coupling`, which is None where a PDE's own coefficients couple its components.
        """
        if expand:
            return component_network(self.blocks.values(), self.couplings)
        return block_network(self.blocks.values(), self.couplings)

    def is_cascade(self) -> bool:
        """Say whether no block, and no component of a PDE, lies on a loop of couplings.

        Returns
        -------
        bool
        """
        return bool(nx.is_directed_acyclic_graph(self.to_networkx(expand=True)))

    def loops(self) -> list[tuple[str, ...]]:
        """Return the groups of blocks and PDE components that keep this from being a cascade.

        Returns
        -------
        list of tuple of str
            The names in each group. Every member of a group acts on every other.
        """
        return loops_of(self.to_networkx(expand=True))

    @analysing()
    def draw(self, *, expand: bool = False, ax: Axes | None = None) -> Figure:
        """Draw a block diagram from left to right, with parallel branches in their order along z.

        Parameters
        ----------
        expand : bool
            Give each component of a PDE a box of its own.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .drawing.render import draw_rows  # matplotlib is slow to import

        return draw_rows([("", diagram_of(self, expand, detailed=True))], ax)

    @analysing()
    def draw_along_z(self, *, ax: Panels | None = None) -> Figure:
        """Draw each PDE as a bar with its layers to scale, its actuators above and sensors below.

        Parameters
        ----------
        ax : Panels, optional
            One axes for each wall, and for each PDE without a joint; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If the graph has no PDE.
        """
        from .drawing.along_z import draw_along_z  # matplotlib is slow to import

        return draw_along_z(list(self.blocks.values()), self.couplings, ax)

    @analysing()
    def to_dot(self, *, expand: bool = False) -> str:
        """Return the block diagram in Graphviz's DOT language.

        Parameters
        ----------
        expand : bool
            Give each component of a PDE a box of its own.

        Returns
        -------
        str
        """
        return diagram_of(self, expand).to_dot()

    def _repr_svg_(self) -> str:
        return as_svg(self.draw)

    def __repr__(self) -> str:
        kind = "a cascade" if self.is_cascade() else "not a cascade"
        width = max(map(len, self._wiring.blocks), default=0)
        lines = [f"CouplingGraph ({kind})"]
        lines += [f"  {name:{width}}  {block.describe()}" for name, block in self.blocks.items()]
        lines += [f"  {coupling}" for coupling in self.couplings]
        return "\n".join(lines)


def _holding(wiring: Wiring) -> CouplingGraph:
    graph = CouplingGraph()
    graph._wiring = wiring
    return graph


def graph_of(blocks: Iterable[Block], couplings: Iterable[Coupling]) -> CouplingGraph:
    """Return a graph of checked parts, with each port moved to the block of its name."""
    return _holding(wiring_of(blocks, couplings))


def extended(
    graph: CouplingGraph, blocks: Iterable[Block] = (), couplings: Iterable[Coupling] = ()
) -> CouplingGraph:
    """Return a graph with further parts, unchecked. A block replaces the one of its name."""
    return graph_of([*graph.blocks.values(), *blocks], [*graph.couplings, *couplings])


def blocks_of(graph: CouplingGraph, kind: type[B]) -> list[B]:
    """Return a graph's blocks of one kind, in order."""
    return [block for block in graph.blocks.values() if isinstance(block, kind)]


def unread_outputs(graph: CouplingGraph) -> tuple[str, ...]:
    """Return the outputs that no coupling reads."""
    read = {coupling.source.block.name for coupling in graph.couplings}
    return tuple(name for name in graph.outputs if name not in read)


def known_dual(graph: CouplingGraph) -> CouplingGraph | None:
    """Return a graph's dual, if it has been found before."""
    return graph._dual


def remember_duals(first: CouplingGraph, second: CouplingGraph) -> None:
    """Note that two graphs are each other's duals."""
    first._dual = second
    second._dual = first


def diagram_of(
    graph: CouplingGraph,
    expand: bool = False,
    like: Diagram | None = None,
    *,
    detailed: bool = False,
) -> Diagram:
    """Return a graph's diagram, in the order of `like` if that has the same boxes."""
    network = graph.to_networkx(expand=expand)
    return describe(network, graph.couplings, graph.inputs, graph.outputs, like, detailed=detailed)
