import base64
import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
from html import escape

import numpy as np
import pytest
from pdeblocks.cli.main import main
from plants import PAPER
from reference import loop_eigenvalues, plant_matrices
from scipy.integrate import quad

NAME = '<script>document.title="broken"</script> costs $5 & $\\bad{'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    main(["init", str(path := folder / "plant.toml")])
    path.write_text(re.sub('name = ".*"', lambda _: f"name = '{NAME}'", path.read_text()))
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(["run", str(path), "-o", str(folder)]) == 0
    return folder, output.getvalue()


def test_run_prints_and_writes_the_summary(run):
    folder, output = run
    for text in ("17.499", "backstepping", "assigned", "peak sensitivity", "fragile"):
        assert text in output
    summary = json.loads((folder / "summary.json").read_text())
    assert (
        summary["converged"] and summary["name"] == NAME and 300 < summary["peak_sensitivity"] < 500
    )
    assert np.array(summary["feedback"]["achieved"]) == pytest.approx(
        np.array(summary["feedback"]["assigned"]), abs=1e-3
    )
    assert {p.stem for p in folder.glob("*.png")} == {"states", "odes", "norm", "inputs", "steps"}


def test_the_written_compensator_stabilises_an_independent_model(run):
    stored = np.load(run[0] / "compensator.npz")
    assert stored["format"] == 1 and all(
        stored[k].ndim == 2 and stored[k].dtype == float for k in "ABCD"
    )
    slowest = loop_eigenvalues(plant_matrices(PAPER), [stored[k] for k in "ABCD"])[0]
    assert slowest.real == pytest.approx(-2.3, rel=0.02)


def test_the_response_table_starts_from_the_papers_norm(run):
    table = np.genfromtxt(run[0] / "response.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "y1", "y2", "u1", "u2", "norm")
    assert table["t"] == pytest.approx(np.linspace(0, 6, len(table)))
    square = quad(
        lambda z: 25 * np.sin(np.pi * z) ** 6 * sum(1 / f(z) for f in PAPER["Lambda"]), 0, 1
    )[0]
    assert table["norm"][0] == pytest.approx(np.sqrt(square)) and table["norm"].max() < 550


def in_chromium(html, tmp_path):
    """Return what a page's probe has found."""
    (page := tmp_path / "page.html").write_text(html, "utf-8")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={tmp_path / 'profile'}",
        *(f"--disable-{q}" for q in quiet),
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    dom = subprocess.run(
        [CHROMIUM, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    )
    return json.loads(base64.b64decode(re.search('data-found="(.*?)"', dom.stdout)[1]))


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [360, 1100])
def test_a_reader_steps_through_a_chain_and_points_at_an_edge(run, width, tmp_path):
    report = (run[0] / "report.html").read_text("utf-8")
    assert "<script" not in report
    # A window cannot be as narrow as a phone, but a frame can. This one allows no script.
    frame = f'<iframe sandbox=allow-same-origin width={width} srcdoc="{escape(report)}"></iframe>'
    probe = """<script>onload = () => {
        const page = frames[0].document, steps = [];
        const shown = (what) => [...page.querySelectorAll(what)].filter(e => e.checkVisibility());
        for (const label of page.querySelectorAll("#feedback label")) {
            label.click();
            shown("#feedback .edge")[0].focus();
            steps.push({
                stages: shown("#feedback .stage").length, gone: shown("#feedback .gone").length,
                added: shown("#feedback .new").length,
                gains: shown(".gain").map(e => e.textContent),
                overflows: page.documentElement.scrollWidth > frames[0].innerWidth});
        }
        document.body.dataset.found = btoa(JSON.stringify(steps));
    }</script>"""
    steps = in_chromium(f"<meta charset=utf-8><body>{frame}{probe}", tmp_path)
    assert len(steps) == 6 and all(s["stages"] == 1 and not s["overflows"] for s in steps)
    assert steps[0]["gone"] == steps[0]["added"] == 0 < steps[2]["added"] and steps[-1]["gone"]
    assert steps[0]["gains"] == ["u -> actuator.input: gain [1 0; 0 1]"]


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_report_renders_alone_and_keeps_the_users_text_as_text(run, tmp_path):
    probe = """<script>onload = () => document.body.dataset.found = btoa(JSON.stringify({
        title: document.title, heading: document.querySelector("h1").textContent,
        widths: [...document.images].map(image => image.naturalWidth),
        sections: [...document.querySelectorAll("h2")].map(heading => heading.textContent),
        fetched: performance.getEntriesByType("resource").length,
        overflows: document.documentElement.scrollWidth > innerWidth}))</script>"""
    found = in_chromium((run[0] / "report.html").read_text("utf-8") + probe, tmp_path)
    assert found["title"] == found["heading"] == NAME
    assert len(found["widths"]) == 8 and min(found["widths"]) > 300
    assert found["sections"] == ["Response", "Robustness", "Plant", "Steps", "Checks", "Spectra"]
    assert found["fetched"] == 0 and not found["overflows"]


def test_export_writes_a_sampled_controller_and_refuses_a_failing_one(run, cli, tmp_path):
    status, output, _ = cli(
        "export", run[0], "--sample-time", 1e-3, "--format", "c", "--reduce", "-o", tmp_path
    )
    assert status == 0 and "largest stable sample time" in output
    status, _, errors = cli("export", run[0], "--sample-time", 5, "--format", "mat", "-o", tmp_path)
    assert status == 1 and "Sample faster" in errors
    assert sorted(path.name for path in tmp_path.iterdir()) == ["controller.c", "controller.h"]


def test_verify_prints_json_and_fails_on_a_residual(example, cli):
    status, output, _ = cli("verify", example, "--json")
    steps = json.loads(output)["steps"]
    assert status == 0 and len(steps) == 10 and max(step["residual"] for step in steps) < 1e-5
    status, output, errors = cli("verify", example, "--tolerance", 1e-13)
    assert status == 1 and "FAILED" in output and "backstepping" in errors


def test_a_theorems_condition_is_a_warning_and_set_overrides(example, cli):
    example.write_text(
        example.read_text().replace("mu = 2.3", 'mu = "rate"') + "[parameters]\nrate = 2.3\n"
    )
    status, _, errors = cli("design", example, "--set", "rate=4", "-o", example.parent)
    assert status == 0 and errors.startswith("warning: Theorem 1")
    assert json.loads((example.parent / "summary.json").read_text())["decay_rate"] == 4


def test_nothing_is_overwritten_by_init_or_by_a_failed_run(example, cli, monkeypatch):
    assert "exists already" in cli("init", example)[2]
    assert "Cannot write into the folder" in cli("design", example, "-o", example / "out")[2]
    assert "cannot be read" in cli("design", example.parent / "missing.toml")[2]
    assert "design.npz: it cannot be read" in cli("export", example.parent)[2]

    def interrupt(*_):
        raise KeyboardInterrupt

    (old := example.parent / "summary.json").write_text("old")
    monkeypatch.setattr("pdeblocks.cli.report.write_report", interrupt)
    assert cli("run", example, "-o", example.parent)[0] == 130
    assert old.read_text() == "old" and len(list(example.parent.iterdir())) == 2


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import pdeblocks.cli.main", "numpy"),
        ("import pdeblocks as pb; [getattr(pb, name) for name in pb.__all__]", "matplotlib"),
    ],
)
def test_heavy_packages_are_not_imported_early(code, heavy, tmp_path):
    check = f"{code}; import sys; print({heavy!r} in sys.modules)"
    assert (
        subprocess.check_output([sys.executable, "-c", check], cwd=tmp_path, text=True) == "False\n"
    )


def test_a_plant_without_a_design_is_simulated_and_older_files_are_named(tmp_path, cli):
    text = (
        'decay_rate = 1\n[pde]\nLambda = ["1 + z", 1.5]\nA = -1\n[sensor]\nF0 = -5\nB0 = 5\nC = 1\n'
    )
    (path := tmp_path / "crossing.toml").write_text(
        f"{text}[compensator]\nmethod = 'backstepping'\n[simulation]\nx0 = 1\nw0 = 1.25\nt_end = 2"
    )
    (tmp_path / "controller.c").touch()
    assert "meet near z = 0.5" in cli("run", path, "-o", tmp_path)[2]
    status, output, _ = cli("simulate", path, "-o", tmp_path)
    assert status == 0 and "NOT from this run, and left as they were: controller.c" in output
    table = np.genfromtxt(tmp_path / "response.csv", delimiter=",", names=True)
    assert table["y2"] == pytest.approx(1.25 * np.exp(-table["t"]))


def test_a_plant_that_nothing_moves_is_remarked_on(tmp_path, cli):
    cli("init", "--template", "wall", tmp_path / "wall.toml")
    status, output, _ = cli("simulate", tmp_path / "wall.toml", "-o", tmp_path / "out")
    assert status == 0 and "Every state stays at zero" in output


def test_export_of_a_plant_file_says_to_design_first(example, cli):
    status, _, errors = cli("export", example)
    assert status == 1 and "First run `pdeblocks design" in errors


@pytest.mark.parametrize(
    ("name", "heading"),
    [("=1+1", "'=1+1"), ("-x", "'-x"), ("@a", "'@a"), ("a;+b", "a;'+b"), ("1e3", "'1e3")],
)
def test_a_signals_name_stays_text_in_a_spreadsheet(name, heading, cli, tmp_path):
    text = 'format = 2\nblocks.a = {kind = "ode", A = -1}\n'
    text += f'connect = {{from = "a.output", to = "{name}"}}'
    (tmp_path / "p.toml").write_text(text)
    assert cli("simulate", tmp_path / "p.toml", "-o", tmp_path)[0] == 0
    assert (tmp_path / "response.csv").read_text().splitlines()[0] == f"t,norm,{heading}"
