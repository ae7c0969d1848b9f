"""The coupling graph: the one model of a plant, an intermediate system or a closed loop."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

import networkx as nx
import numpy as np

from ..blocks.block import Block, Signal
from ..blocks.distributed.diffusing import DiffusingBlock, before_joint, with_joint
from ..blocks.distributed.distributed_block import DistributedBlock
from ..blocks.ports import Boundary, Exchange, Field, InputPort, OutputPort, Port, Selection
from ..errors import ModelError, expect
from ..numerics.arrays import Array, as_count, as_matrix, as_real, as_vector
from ..support.breakdown import analysing
from ..support.figures import as_svg
from ..support.names import unknown_name
from .coupling import Coupling, are_alike, readout_of
from .drawing.diagram import Diagram, describe
from .readout import Readout, sum_of
from .structure import component_network, open_signals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

B = TypeVar("B", bound=Block)
Endpoint = Port | Selection | str


def _is_same(first: Block, second: Block) -> bool:
    """Say whether two blocks are one that the user made, with or without a joint."""
    return before_joint(first) is before_joint(second)


def _unjoined(block: Block, couplings: Iterable[Coupling]) -> Block:
    """Return a block with its own left end, unless a neighbour's value is still given to it."""
    if not isinstance(block, DiffusingBlock) or not block.left_bc.joined_to:
        return block
    givers = (c.source.block.name for c in couplings if c.target.key == block.left.key)
    return block if block.left_bc.joined_to in givers else with_joint(block, None)


def _is_among(end: Endpoint, names: Container[str]) -> bool:
    return isinstance(end, str) and end in names


class CouplingGraph:
    """Blocks and the couplings between their ports. Every method returns a new graph."""

    def __init__(self) -> None:
        self._blocks: dict[str, Block] = {}
        self._couplings: tuple[Coupling, ...] = ()
        self._dual: CouplingGraph | None = None

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks and signals, by name."""
        return MappingProxyType(self._blocks)

    @property
    def couplings(self) -> tuple[Coupling, ...]:
        """The edges."""
        return self._couplings

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the signals that the graph reads, and that nothing in it drives."""
        read = {c.source.block.name for c in self._couplings}.difference(self.outputs)
        return tuple(s.name for s in blocks_of(self, Signal) if s.name in read)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the signals that the graph drives."""
        driven = {c.target.block.name for c in self._couplings}
        return tuple(s.name for s in blocks_of(self, Signal) if s.name in driven)

    def __getitem__(self, name: str) -> Any:
        if name not in self._blocks:
            raise ModelError(unknown_name("block or signal", name, self._blocks))
        return self._blocks[name]

    def __contains__(self, item: object) -> bool:
        if isinstance(item, Block):
            return item.name in self._blocks and _is_same(self._blocks[item.name], item)
        if isinstance(item, Coupling):
            return any(are_alike(item, coupling) for coupling in self._couplings)
        return item in self._blocks

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __bool__(self) -> bool:
        return True  # an empty graph is a graph too, so that `graph or default` keeps it

    def add(self, *blocks: Block) -> CouplingGraph:
        """Add blocks without connecting them; `connect` adds those that it meets."""
        known = dict(self._blocks)
        for block in blocks:
            if not isinstance(block, Block):
                raise ModelError(f"Only blocks can be added to a graph, not {block!r}.")
            own = known.setdefault(block.name, block)
            if not _is_same(own, block):
                raise ModelError(
                    f"The graph already has another block or signal named '{block.name}'. "
                    f"Choose another name, or take the graph's own with graph['{block.name}']."
                )
        return graph_of(known.values(), self._couplings)

    def without(self, *parts: str | Coupling) -> CouplingGraph:
        """Remove couplings, and blocks or signals by name along with their couplings.

        A PDE gets its own end back when its joint goes. A signal keeps its name until it is
        removed itself, but is neither an input nor an output once nothing is connected to it.
        """
        names = {self[part].name for part in parts if not isinstance(part, Coupling)}
        kept = list(self._couplings)
        for part in dict.fromkeys(part for part in parts if isinstance(part, Coupling)):
            alike = [c for c in kept if c is part] or [c for c in kept if are_alike(c, part)]
            if not alike:
                raise ModelError(f"The coupling {part} is not one of this graph's.")
            kept.remove(alike[0])
        kept = [c for c in kept if not names & {c.source.block.name, c.target.block.name}]
        blocks = (_unjoined(b, kept) for b in self._blocks.values() if b.name not in names)
        return graph_of(blocks, kept)

    def connect(
        self,
        source: Endpoint,
        target: Endpoint,
        gain: Any = 1.0,
        *,
        add: bool = False,
        derivative: int = 0,
    ) -> CouplingGraph:
        """Add `gain @ source` to `target`; a string at either end is a signal of that name.

        What meets at a port is summed. A boundary takes a second connection only with `add`,
        since that is usually a slip. With `derivative`, the source is differentiated in time.
        """
        # A signal takes its size from the first connection that says anything about it.
        free = open_signals(blocks_of(self, Signal), self._couplings)
        read = None if _is_among(source, free) else self._resolve(source, OutputPort)
        written = None if _is_among(target, free) else self._resolve(target, InputPort)
        between_signals = isinstance(source, str) and isinstance(target, str)
        fits_any_size = between_signals and as_real(gain, "The gain").ndim == 0
        sizes = [len(end.matrix) if end else None for end in (written, read)]
        try:
            matrix = as_matrix(gain, "The gain", *sizes)
        except ModelError as error:
            names = [e.port if isinstance(e, Selection) else e for e in (source, target)]
            raise ModelError(
                f"Cannot connect {names[0]} (size {sizes[1] or 'open'}) to {names[1]} "
                f"(size {sizes[0] or 'open'}). {error}"
            ) from None
        graph = self
        if read is None:
            graph = graph._with_signal(str(source), matrix.shape[1], free)
        if written is None:
            graph = graph._with_signal(str(target), len(matrix), free)
        read = read or graph[str(source)].output[:]
        written = written or graph[str(target)].input[:]
        if len(read.matrix) != matrix.shape[1]:
            raise ModelError(
                f"'{source}' and '{target}' have one size, so the gain must be square."
            )
        matrix = written.matrix.T @ matrix @ read.matrix
        if isinstance(written.port, Boundary) and not add:
            self._check_free(written.port, matrix)
        order = as_count(derivative, "derivative", 0, 8)
        coupling = Coupling(read.port, written.port, matrix, order, fits_any_size)  # type: ignore[arg-type]
        return extended(graph.add(read.port.block, written.port.block), couplings=[coupling])

    def _with_signal(self, name: str, size: int, free: Mapping[str, set[str]]) -> CouplingGraph:
        """Add a signal, or give an open one its size, along with all that must have the same."""
        names = free.get(name, {name})
        signals = {n: Signal(n, size) for n in names if n not in self or self[n].size != size}

        def resized(c: Coupling) -> Coupling:
            if c.source.block.name not in signals:
                return c
            source, target = signals[c.source.block.name], signals[c.target.block.name]
            gain = c.gain[0, 0] * np.eye(size)
            return replace(c, source=source.output, target=target.input, gain=gain)

        blocks = self._blocks | signals
        return graph_of(blocks.values(), map(resized, self._couplings))

    def join(
        self, first: DiffusingBlock, second: DiffusingBlock, conductivity: Any = None
    ) -> CouplingGraph:
        """Join the right end of one PDE to the left end of another, as layers of a wall.

        The value and the flux `conductivity x_z` are continuous. `conductivity` is a pair, one
        for each PDE, and is the diffusion there if left out. The two ends must not be in use.
        """
        if (
            not all(isinstance(pde, DiffusingBlock) for pde in (first, second))
            or first.size != second.size
        ):
            raise ModelError("Only two PDEs with the same number of components can be joined.")
        graph = self.add(_unjoined(first, ()), _unjoined(second, ()))
        left, right = graph[first.name], graph[second.name]
        for port, end in [(left.right, left.right_bc), (right.left, right.left_bc)]:
            graph._check_free(port, np.eye(port.size))
            if end.robin.any() or end.dirichlet.any():
                raise ModelError(
                    f"The boundary {port} is given twice: by its block, and by the joint."
                )
        if conductivity is None:
            conductivity = left.diffusion.diagonal(left.length), right.diffusion.diagonal(0.0)
        if not isinstance(conductivity, list | tuple) or len(conductivity) != 2:
            raise ModelError("conductivity must be a pair: one value, or list, for each PDE.")
        before, after = (as_vector(value, "conductivity", left.size) for value in conductivity)
        if min(*before, *after) <= 0:
            raise ModelError(f"conductivity must be positive, but is {conductivity}.")
        # The second layer is given the value, and hands back the flux.
        right = with_joint(right, left.name)
        graph = extended(graph, [right]).connect(left.at(left.length), right.left)
        return graph.connect(right.slope(0), left.right, np.diag(after / before))

    def exchange(
        self, source: DistributedBlock, target: DistributedBlock, rate: Any = 1.0
    ) -> CouplingGraph:
        """Add rate(z) x_source(z) to the x_t of another PDE of the same length, point by point."""
        pdes = isinstance(source, DistributedBlock) and isinstance(target, DistributedBlock)
        if not pdes or source.length != target.length or source.name == target.name:
            raise ModelError("Only two PDEs of the same length can be coupled along the domain.")
        profile = target.source(rate).profile
        if profile.shape[1] != source.size:
            raise ModelError(
                f"The rate from '{source.name}' to '{target.name}' must be a {target.size} x "
                f"{source.size} matrix, but is {profile.shape[0]} x {profile.shape[1]}."
            )
        ports = Field(source, source.size), Exchange(target, source.size, profile)
        return extended(self.add(source, target), couplings=[Coupling(*ports, np.eye(source.size))])

    def _resolve(self, end: Endpoint, kind: type[Port]) -> Selection | None:
        """Return the components that an end of a connection means, or None for a new signal."""
        if isinstance(end, str):
            if end not in self._blocks:
                return None
            block = self._blocks[end]
            if not isinstance(block, Signal):
                raise ModelError(f"'{end}' is a block, not a signal. Connect one of its ports.")
            end = block.output if kind is OutputPort else block.input
        selection = end[:] if isinstance(end, Port) else end
        if not isinstance(selection, Selection) or not isinstance(selection.port, kind):
            role = "starts at an output" if kind is OutputPort else "ends at an input"
            found = selection.port if isinstance(selection, Selection) else end
            raise ModelError(
                f"A connection {role} port or a signal's name, and {found} is neither."
            )
        return selection

    def _check_free(self, boundary: Boundary, matrix: Array) -> None:
        for term in self.into(boundary):
            if np.any(term.gain.any(axis=1) & matrix.any(axis=1)):
                raise ModelError(
                    f"The boundary {boundary} is given twice: {term.port} already drives it. "
                    "If you mean their sum, connect with add=True."
                )

    def into(self, port: InputPort) -> Readout:
        """Return the sum of everything that is connected to a boundary or a lumped input."""
        expect(port, InputPort, "an input port")
        edges = (c for c in self._couplings if c.target.key == port.key)
        return sum_of(port.size, map(readout_of, edges))

    def to_networkx(self, *, expand: bool = False) -> nx.MultiDiGraph:
        """Return the structure: nodes are names, with a `block`; edges have a `coupling`.

        With `expand`, a PDE with several components becomes the nodes "name[0]", "name[1]", ...,
        and there are edges, whose `coupling` is None, for its coupling along the domain.
        """
        if expand:
            return component_network(self._blocks.values(), self._couplings)
        network = nx.MultiDiGraph()
        network.add_nodes_from((name, {"block": block}) for name, block in self._blocks.items())
        for c in self._couplings:
            network.add_edge(c.source.block.name, c.target.block.name, coupling=c)
        return network

    def is_cascade(self) -> bool:
        """Say whether no block, and no component of a PDE, lies on a loop of couplings."""
        return bool(nx.is_directed_acyclic_graph(self.to_networkx(expand=True)))

    def loops(self) -> list[tuple[str, ...]]:
        """Return the groups of blocks and PDE components that keep this from being a cascade."""
        network = self.to_networkx(expand=True)
        groups = (tuple(sorted(group)) for group in nx.strongly_connected_components(network))
        return sorted(g for g in groups if len(g) > 1 or network.has_edge(g[0], g[0]))

    @analysing()
    def draw(self, *, expand: bool = False, ax: Any = None) -> Figure:
        """Draw a block diagram, left to right. With `expand`, each PDE component is a box."""
        from .drawing.render import draw_rows  # matplotlib is slow to import

        return draw_rows([("", diagram_of(self, expand))], ax)

    @analysing()
    def to_dot(self, *, expand: bool = False) -> str:
        """Return the block diagram in Graphviz's DOT language."""
        return diagram_of(self, expand).to_dot()

    def _repr_svg_(self) -> str:
        return as_svg(self.draw)

    def __repr__(self) -> str:
        kind = "a cascade" if self.is_cascade() else "not a cascade"
        width = max(map(len, self._blocks), default=0)
        return "\n".join([
            f"CouplingGraph ({kind})",
            *(f"  {name:{width}}  {block.describe()}" for name, block in self._blocks.items()),
            *(f"  {coupling}" for coupling in self._couplings),
        ])  # fmt: skip


def graph_of(blocks: Iterable[Block], couplings: Iterable[Coupling]) -> CouplingGraph:
    """Return a graph of checked parts, with each port moved to the block of its name.

    Of two blocks with one name, the later takes the place of the earlier.
    """
    graph = CouplingGraph()
    graph._blocks = {block.name: block for block in blocks}

    def bound(c: Coupling) -> Coupling:
        source, target = graph._blocks[c.source.block.name], graph._blocks[c.target.block.name]
        if source is c.source.block and target is c.target.block:
            return c
        return replace(
            c, source=replace(c.source, block=source), target=replace(c.target, block=target)
        )

    graph._couplings = tuple(map(bound, couplings))
    return graph


def extended(
    graph: CouplingGraph, blocks: Iterable[Block] = (), couplings: Iterable[Coupling] = ()
) -> CouplingGraph:
    """Return a graph with further parts, unchecked. A block replaces the one of its name."""
    return graph_of([*graph.blocks.values(), *blocks], [*graph.couplings, *couplings])


def blocks_of(graph: CouplingGraph, kind: type[B]) -> list[B]:
    """Return a graph's blocks of one kind, in order."""
    return [block for block in graph.blocks.values() if isinstance(block, kind)]


def known_dual(graph: CouplingGraph) -> CouplingGraph | None:
    """Return a graph's dual, if it has been found before."""
    return graph._dual


def remember_duals(first: CouplingGraph, second: CouplingGraph) -> None:
    """Note that two graphs are each other's duals."""
    first._dual, second._dual = second, first


def diagram_of(graph: CouplingGraph, expand: bool = False, like: Diagram | None = None) -> Diagram:
    """Return a graph's diagram, in the order of `like` if that has the same boxes."""
    network = graph.to_networkx(expand=expand)
    return describe(network, graph.couplings, graph.inputs, graph.outputs, like)
