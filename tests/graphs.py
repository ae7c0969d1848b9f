"""Graphs of unlike shapes, for the tests of pictures."""

from itertools import pairwise

import numpy as np
import pdeblocks as pb
from plants import PAPER, in_series

G, PDE, ODE = pb.CouplingGraph, pb.ParabolicPDE, pb.ODE


def barrel(zones=3, *, loops=False):
    """Return heating zones, which are connected in another order than they have along z."""
    pde, graph = PDE("barrel", 0.36, -12.0, capacity=3e4, length=1.2), G()
    for k in [*range(0, zones, 2), *range(1, zones, 2)]:
        centre, heater = 1.2 * (k + 0.5) / zones, ODE(f"heater {k + 1}", -0.025, 0.025)
        band = pde.source(lambda z, centre=centre: float(abs(z - centre) < 0.45 / zones))
        graph = graph.connect(heater.output, band).connect(pde.at(centre), f"T{k + 1}")
        if loops:
            pi = ODE(f"PI {k + 1}", 0, 1, 0.1, 20)
            graph = graph.connect(f"r{k + 1}", pi.input).connect(f"T{k + 1}", pi.input, -1)
            graph = graph.connect(pi.output, heater.input)
        else:
            graph = graph.connect(f"power {k + 1}", heater.input)
    return graph


def wall(count=3, resistance=0.0):
    layers = [PDE(f"layer {k + 1}", 1.0 + k, length=0.1 / 8 ** (k % 3)) for k in range(count)]
    graph = G().connect("u", layers[0].left, -0.022)
    for first, second in pairwise(layers):
        graph = graph.join(first, second, resistance=resistance)
    return graph.connect(layers[0].at(0.03), "inside").connect(layers[-1].average(), "y")


def exchanger():
    hot, cold = pb.TransportPDE("hot", 0.3, -0.4), pb.TransportPDE("cold", -0.5, -0.4)
    steel, graph = PDE("steel", 0.01, -3.0), G()
    for stream in (hot, cold):
        graph = graph.connect(f"{stream.name} in", stream.inlet)
        graph = graph.connect(stream.outlet, f"{stream.name} out")
        graph = graph.exchange(stream, steel, 1.5).exchange(steel, stream, 0.4)
    return graph


def cascade_control():
    error, gain, limit = pb.Sum("error", "+-"), pb.Gain("P", 2.5), pb.Saturation("valve", 0, 1)
    lag, rod, late = ODE("lag", -2, 2), PDE("rod", 1.0, -0.1), pb.Delay("pipe", 0.2)
    chain = in_series(gain, limit, lag, rod, late, source="e")
    graph = chain.connect("r", error.term(0)).connect("y", error.term(1)).connect(error.output, "e")
    return graph.connect(lag.output, limit.input, -0.5).connect("weather", rod.source())


def cell():
    core = PDE("core", 1.0, 2.0, geometry="cylinder", length=0.009)
    can = PDE(
        "a can of steel with a long name",
        15.0,
        geometry="cylinder",
        inner_radius=0.009,
        length=0.0093,
    )
    heat = core.source(lambda z: np.exp(-z / 0.002))
    return (
        G()
        .join(core, can)
        .connect("current", heat)
        .connect("fan", can.right)
        .connect(can.at(0.0093), "y")
    )


def unlike_graphs():
    paper = pb.standard_plant(**PAPER)
    return {
        "paper": paper,
        "zones": barrel(),
        "three loops": barrel(loops=True),
        "seven loops": barrel(7, loops=True),
        "wall": wall(),
        "contacts": wall(5, 0.01),
        "exchanger": exchanger(),
        "cascade": cascade_control(),
        "cell": cell(),
        "apart": in_series(ODE("tank", 0)).add(PDE("alone", 1.0)),
        "closed": pb.design(wall(2), 100.0).compensator.close_loop(
            wall(2), reference=True, limits=(0, 1)
        ),
    }
