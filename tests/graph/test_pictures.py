import itertools
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pdeblocks as pb
import pytest
from graphs import barrel, unlike_graphs, wall
from matplotlib import pyplot
from pdeblocks.graph.drawing.geometry import BOX_HEIGHT
from plants import INITIAL, SCALAR


def texts(figure):
    return [text for ax in figure.axes for text in ax.texts]


def assert_no_labels_overlap(figure):
    figure.canvas.draw()
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts(figure)]
    for (a, first), (b, second) in itertools.combinations(boxes, 2):
        assert not first.padded(-0.5).overlaps(second.padded(-0.5)), (a, b)
    assert all(figure.bbox.contains(*corner) for _, box in boxes for corner in box.corners())


def random_graph(seed, count=12):
    rng = np.random.default_rng(seed)
    blocks = [
        pb.ParabolicPDE(f"layer {'x' * rng.integers(12)}{k}", 1.0)
        if rng.random() < 0.5
        else pb.ODE(f"lag {k}", rng.normal())
        for k in range(count)
    ]
    graph = pb.CouplingGraph().add(*blocks)
    for a, b in rng.integers(count, size=(2 * count, 2)):
        a, b = blocks[a], blocks[b]
        source = (
            a.output
            if isinstance(a, pb.ODE)
            else [a.at(0), a.slope(0.35), a.integral()][rng.integers(3)]
        )
        target = (
            b.input if isinstance(b, pb.ODE) else [b.left, b.right, b.source()][rng.integers(3)]
        )
        graph = graph.connect(source, target, add=True)
    return graph.connect("u", target, add=True).connect(source, "y")


def assert_no_boxes_overlap(figure):
    frames = [p.get_window_extent() for p in figure.axes[0].patches if p.get_linewidth()]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(frames, 2))
    for text in texts(figure):  # each is wholly inside a box, or outside all
        box = text.get_window_extent().padded(-0.5)
        touched = [frame for frame in frames if frame.overlaps(box)]
        assert all(frame.contains(*c) for frame in touched for c in box.corners()), text


def places_of(figure):
    return {text.get_text(): text.get_position() for text in texts(figure)}


@pytest.mark.parametrize("seed", range(10))
def test_no_labels_or_boxes_of_a_random_graph_overlap(seed):
    figure = random_graph(seed, 3 + 3 * seed).draw()
    assert_no_labels_overlap(figure)
    assert_no_boxes_overlap(figure)


def test_unlike_graphs_draw_in_both_views():
    for graph in unlike_graphs().values():
        assert_no_labels_overlap(figure := graph.draw())
        assert_no_boxes_overlap(figure)
        assert_no_labels_overlap(graph.draw_along_z())
        pyplot.close("all")


def test_zones_stand_above_each_other_in_their_order_with_their_signs():
    figure = barrel(5, loops=True).draw()
    places = places_of(figure)
    for kind in ("heater ", "PI ", "T"):
        x, y = np.transpose([places[f"{kind}{k}"] for k in range(1, 6)])
        assert np.ptp(x) < 1e-9 and (np.diff(y) < 0).all()
    assert [text.get_text() for text in texts(figure)].count("−") == 5
    assert "z = 0.51 to 0.69" in places and "profile" not in places


def test_layers_stand_side_by_side_and_are_passive():
    places = places_of(wall().draw())
    x, y = np.transpose([places[f"layer {k}"] for k in (1, 2, 3)])
    assert (np.diff(x) > 0).all() and np.ptp(y) < BOX_HEIGHT / 2
    assert "PDE, n = 1\npassive" in places and not any("not stable" in text for text in places)


def test_the_view_along_z_has_each_sensor_at_its_place():
    places = places_of(wall().draw_along_z())
    assert places["inside"][0] == pytest.approx(0.03)
    assert places["y"][0] == pytest.approx(0.1125 + 0.1 / 128)
    assert places["u"][1] > 0 > places["y"][1]


def test_joined_layers_plot_as_one_field():
    response = pb.simulate(wall(), 0.01, initial={"layer 1": 1.0, "layer 2": 1.0, "layer 3": 1.0})
    panel, _colour_bar = response.plot("layer 1", "layer 2", "layer 3").axes
    assert panel.get_ylim() == pytest.approx((0, 0.1 * (1 + 1 / 8 + 1 / 64)))


def test_long_names_and_times_stay_apart_and_inside():
    name = "the temperature at the inner face of the second layer of the wall"
    graph = pb.CouplingGraph().connect(pb.ODE("lag", -1e-5).output, name)
    figure = pb.simulate(graph, 8e5, initial={"lag": 1.0}).plot(name)
    figure.canvas.draw()
    assert figure.bbox.containsy(figure.axes[0].yaxis.label.get_window_extent().y1)
    ticks = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert not any(a.padded(5).overlaps(b) for a, b in itertools.pairwise(ticks))


def test_a_sweep_over_decades_has_log_axes_and_a_legend_for_its_failures():
    with ThreadPoolExecutor(1) as executor:
        results = pb.sweep(lambda x: x / (x != 10), {"x": [0.1, 1, 10, 100]}, executor=executor)
    (ax,) = results.plot().axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["failed"]


def test_the_plant_draws_from_left_to_right_with_its_boundaries(plant):
    places = {text.get_text(): text.get_position()[0] for text in texts(plant.draw())}
    order = ["u", "actuator", "z = 1", "pde", "z = 0", "sensor", "y"]
    assert sorted(order, key=places.get) == order
    assert r"$\Sigma_{\infty}(x)$" in places


def test_stable_and_unstable_blocks_differ_in_line_and_in_words(design):
    figure = design.feedback.step("sensor_decoupling").after.draw()
    styles = [patch.get_linestyle() for patch in figure.axes[0].patches if patch.get_linewidth()]
    assert styles[0] == styles[1] != styles[2]
    notes = [
        text.get_text().split("\n")[-1] for text in texts(figure) if "stable" in text.get_text()
    ]
    assert notes == ["not stable", "not stable", "stable"]


def test_the_expanded_target_shows_the_triangular_cascade(design):
    dot = design.feedback.graph.to_dot(expand=True)
    assert '"pde[0]" -> "pde[1]"' in dot and '"pde[1]" -> "pde[0]"' not in dot
    assert_no_labels_overlap(design.feedback.graph.draw(expand=True))


def test_steps_draw_with_what_they_removed_and_added(design):
    assert_no_labels_overlap(figure := design.plot_steps())
    captions = "\n".join(text.get_text() for text in texts(figure))
    assert all(step.name in captions for step in design.feedback.steps + design.observer.steps)
    step = design.feedback.step("sensor_decoupling")
    assert "sensor → pde (z = 0)" in step.removed and "sensor → actuator" in step.added


def test_a_users_text_stays_text():
    name = '_a $\\bad{ <b> "q" $'
    block = pb.ODE(name, -np.eye(2))
    graph = pb.CouplingGraph().connect(block.output, "$y^$")
    response = pb.simulate(graph, 1.0, initial={name: 1.0})
    for figure in (graph.draw(), response.plot()):
        figure.canvas.draw()  # which raises if any of it is taken for mathematics
    assert len(figure.axes[0].get_legend().get_texts()) == 2
    if shutil.which("dot"):
        svg = subprocess.run(
            ["dot", "-Tsvg"], input=graph.to_dot(), capture_output=True, text=True, check=True
        ).stdout
        assert "_a $\\bad{ &lt;b&gt; &quot;q&quot; $" in svg


def test_notebooks_get_pictures_and_no_stray_figures():
    design = pb.design(pb.standard_plant(**SCALAR), 1.0, name="<b>")
    for item in (design.plant, design.feedback, design.feedback.steps[0]):
        assert "<svg" in item._repr_svg_()
    assert "&lt;b&gt;" in design._repr_html_() and not pyplot.get_fignums()


def test_plots_show_the_data_on_the_axes_that_they_are_given(design):
    response = pb.simulate(design.closed_loop, 1.0, initial=INITIAL)
    figure, (left, middle, right) = pyplot.subplots(1, 3)
    assert response.plot("y", ax=left) is response.plot_heatmap("pde", 1, ax=middle) is figure
    assert np.array_equal(left.lines[1].get_ydata(), response["y"][1])
    assert np.array_equal(middle.collections[0].get_array(), response["pde"][1])
    bound = response.plot_norm(decay_rate=2.3, ax=right).axes[2].lines[1].get_ydata()
    assert (bound / response.norm()).min() == pytest.approx(1)
    assert response.plot_surface("pde").axes[0].name == "3d"


def test_an_animation_ends_at_the_last_state(plant, tmp_path):
    response = pb.simulate(plant, [0, 0.01, 0.02], initial=INITIAL)
    _, ax = pyplot.subplots()
    response.animate(ax=ax).save(tmp_path / "a.gif", writer="pillow")
    assert np.array_equal(ax.lines[0].get_ydata(), response["pde"][0, :, -1])


def test_kernel_gain_and_spectrum_plots_show_their_features(design):
    panels = design.feedback["K"].plot().axes[:4]
    assert [sum(line.get_linestyle() == "--" for line in ax.lines) for ax in panels] == [1, 1, 0, 0]
    assert len(design.plot_gains().axes[1].lines) == 4 + 1
    assert design.plot_spectra().axes[0].lines[0].get_xdata().max() == pytest.approx(
        17.499, abs=1e-3
    )
    assert design.plot_singular_values().axes[2].lines[0].get_ydata().max() == pytest.approx(
        design.robustness.peak_sensitivity, rel=0.01
    )


def test_an_empty_graph_draws_nothing():
    assert not texts(pb.CouplingGraph().draw())


def words_of(figure):
    return "\n".join(text.get_text() for text in texts(figure))


@pytest.mark.parametrize("symbol", ["T_a_b", "50%", "zone #1", "$x", "a$b$", "\\bad{", "x\\", "}"])
@pytest.mark.parametrize("expand", [False, True])
def test_any_symbol_is_drawn(symbol, expand):
    rod = pb.ParabolicPDE("rod", [1.0, 2.0], symbol=symbol)
    figure = pb.CouplingGraph().connect("u", rod.right).draw(expand=expand)
    assert_no_labels_overlap(figure)
    assert symbol.replace("$", "").rstrip("\\") in words_of(figure)


def test_pictures_show_fluxes_dead_times_and_joints_as_they_were_given(tmp_path):
    steel, brick = pb.ParabolicPDE("steel", 45.0), pb.ParabolicPDE("brick", 3.0, -1.0)
    duct = pb.Delay("duct", 0.25)
    plant = pb.CouplingGraph().join(steel, brick).connect("u", duct.input)
    plant = plant.connect(duct.output, steel.flux_in(0)).connect(brick.at(0.5), "y")
    drawn = words_of(plant.connect(steel.flux_out(0)[0], "loss", 2.5).draw())
    assert "flux at z = 0, × 2.5" in drawn and drawn.count("×") == 1

    pb.design(plant, 0.5).save(tmp_path / "design.npz")
    steps = words_of(pb.load(tmp_path / "design.npz").plot_steps())
    assert all(words in steps for words in ("dead time of 0.25", "joint", "flux at z = 0"))
    assert not any(words in steps for words in ("slope", "inlet", "outlet"))
    assert steps.count("PDE, n = 1") == 4  # two layers in each chain


@pytest.mark.skipif(not shutil.which("dot"), reason="there is no Graphviz")
@pytest.mark.parametrize("name", ["a &lt; b", "R&D", 'say "\\N"', "end\\", "<b>x</b>", "a → b"])
def test_a_name_stays_text_in_dot(name):
    text = pb.CouplingGraph().connect(name, "y").to_dot()
    svg = subprocess.run(["dot", "-Tsvg"], input=text.encode(), capture_output=True, check=True)
    shown = ElementTree.fromstring(svg.stdout).iter("{http://www.w3.org/2000/svg}text")
    assert {element.text for element in shown} == {name, "y"}


def test_a_responses_axes_take_units():
    rod = pb.ParabolicPDE("rod", 1.0)
    graph = pb.CouplingGraph().connect("r", rod.right).connect(rod.at(0), "y")
    response = pb.simulate(graph, 1.0, inputs={"r": np.sin})
    units = {"t": "s", "z": "m", "rod": "K", "y": "K"}
    field, lines, colours = response.plot("rod", "y", "r", units=units).axes
    assert (field.get_ylabel(), colours.get_ylabel()) == ("$z$ / m", "rod / K")
    assert (lines.get_xlabel(), lines.get_ylabel()) == ("$t$ / s", "y, r / K")
