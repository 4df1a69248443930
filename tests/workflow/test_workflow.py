"""The DAG on a tiny config, run from a copy of the project that the tests may edit."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray as xr

import ergosde as es

ROOT = Path(__file__).parents[2]
TEXT = "".join(path.read_text() for path in [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*")])
RULES = set(re.findall(r"^(?:rule|checkpoint) (\w+):", TEXT, re.MULTILINE))
RELEASED = {
    *("all", "studies", "paper", "model", "assumptions", "exact_law", "chain_law", "pilot"),
    *("simulate", "simulate_short", "settling", "compare", "means", "means_design", "means_part"),
    *("sweep", "learn", "costs", "rates", "summary", "paper_data", "ks_procedures", "claims"),
    *("claims_table", "findings", "findings_table", "answers", "html_report", "plot_study"),
    *("plot_schemes", "plot_paper", "plot_findings"),
}
NAME = "gl_1.5 (copy) <img src=x onerror=alert(1)> $(touch PWNED) {{7*7}} `x`_"
MODEL = """
variables: [x_]
parameters: {__a__: 1}
drift: [-__a__*x_ - x_^3]
diffusion: [1]
study: {steps: [0.25, 1/4, 2^-3, 6.25e-2], paths: 2000, schemes: [euler]}
"""


class Copy:
    def __init__(self, folder):
        self.root, self.out = folder / "project", folder / "out dir"
        for name in "src", "workflow", "config", "profiles":
            shutil.copytree(ROOT / name, self.root / name)
        for name in "Snakefile", "environment.yml":
            shutil.copy(ROOT / name, self.root)
        self.model = folder / f"{NAME}.yaml"
        self.model.write_text(MODEL)

    def python(self, *arguments, cwd=None):
        environment = os.environ | {"PYTHONPATH": str(self.root / "src")}
        keys = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        result = subprocess.run(
            [sys.executable, *arguments], env=environment, cwd=cwd or self.root, **keys
        )
        assert result.returncode == 0, result.stdout
        return result.stdout

    def run(self, *flags):
        return self.python(
            "-m", "ergosde", "run", self.model, "--out", self.out, "--cores", "2", *flags
        )

    @contextmanager
    def edited(self, path, old, new):
        original = path.read_text()
        assert old in original
        path.write_text(original.replace(old, new))
        try:
            yield
        finally:
            path.write_text(original)


def jobs(dry_run):
    return Counter(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", dry_run, re.MULTILINE))


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    project = Copy(tmp_path_factory.mktemp("workflow"))
    project.printed = project.run()
    (project.summary,) = project.out.glob("results/*/summary.json")
    return project


def test_a_run_gives_the_answers_and_the_files(copy):
    summary = json.loads(copy.summary.read_text())
    assert summary["name"] == NAME and summary["stationary"] and summary["failed_paths"] == 0
    assert summary["settings"]["steps"] == [0.25, 0.125, 0.0625]
    assert summary["settings"]["chosen"] == ["starts", "t_end"]
    assert abs(summary["mean"][0]) < 4 * summary["mean_se"][0]
    assert summary["wasserstein_order"]["low"] < 1 < summary["wasserstein_order"]["high"]
    assert len(copy.printed.partition("Does it settle?")[0].splitlines()) < 10
    first, rest = copy.printed.split(", continued\n")
    assert "BEM with h = " in first and "Order of W₁" in rest and "Does it settle?" not in rest
    assert "Does it settle?\n  Yes." in copy.printed and str(copy.summary) in copy.printed
    assert Counter(path.suffix for path in copy.out.glob("figures/*/*")) == {".png": 9, ".pdf": 9}
    assert not list(copy.out.parent.rglob("PWNED"))
    study, tables = es.open_study(copy.summary), copy.summary.parent / "tables"
    for name in "errors", "moments":
        assert study.table(name).to_latex() in (tables / f"{name}.tex").read_text()
        assert study.table(name).to_markdown() in (tables / f"{name}.md").read_text("utf-8")
        rows = (tables / f"{name}.csv").read_text().splitlines()
        assert [row.rpartition(",")[0] for row in rows] == study.table(name).to_csv().splitlines()
    for path in copy.summary.parent.rglob("*.nc"):
        with xr.open_dataset(path) as data:
            assert {"model", "format_version", "ergosde_version"} <= set(data.attrs), path


def in_chromium(page, tmp_path):
    """The document, once its scripts have run."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser and not os.environ.get("ERGOSDE_REQUIRE_CHROMIUM"):
        pytest.skip("Chromium is not installed.")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom virtual-time-budget=10000"
    flags += " no-sandbox" if os.geteuid() == 0 else ""
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    (file := tmp_path / "page.html").write_text(page)
    done = subprocess.run([*command, file.as_uri()], capture_output=True, text=True, timeout=120)
    return done.stdout


@pytest.mark.parametrize("width", [360, 1280])
def test_the_report_fits_a_screen_with_its_equation_verdict_and_density_first(
    copy, tmp_path, width
):
    # A frame can be narrower than the browser's window.
    probe = """<script>onload = () => {
        const page = frames[0].document
        const top = s => page.querySelector(s).getBoundingClientRect().top
        document.body.textContent = JSON.stringify({
            tops: ["math", ".verdict", "img", "table"].map(top),
            overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
            drawn: [...page.images].map(image => image.naturalWidth > 0),
            title: page.querySelector("h1").textContent,
        })
    }</script>"""
    report = html.escape((copy.out / "report.html").read_text())
    dom = in_chromium(f'<iframe width={width} srcdoc="{report}"></iframe>{probe}', tmp_path)
    found = json.loads(html.unescape(re.search(r"<body>(.*?)</body>", dom, re.DOTALL)[1]))
    assert found["tops"] == sorted(found["tops"]) and found["tops"][1] < 640
    assert (found["overflow"], found["drawn"], found["title"]) == (0, [True] * 9, NAME)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["report.html", "snakemake.html"])
def test_the_report_shows_the_answers_first_as_text(copy, tmp_path, name):
    if name == "snakemake.html":
        copy.run("--report", copy.out / name)
    probe = """<script>setTimeout(() => {
        document.body.dataset.top = document.querySelector(".prose").getBoundingClientRect().top
    }, 5000)</script>"""
    dom = in_chromium((copy.out / name).read_text() + probe, tmp_path)
    shown = re.sub(r"<(script|style).*?</\1>", "", dom, flags=re.DOTALL)
    assert (
        NAME.replace("<", "&lt;").replace(">", "&gt;") in shown and "<img src=" + '"x"' not in shown
    )
    assert "Does it settle?" in shown and "dx_ = (-__a__*x_ - x_^3) dt" in shown
    assert 0 <= float(re.search(r'<body[^>]* data-top="(.*?)"', dom)[1]) < 100
    assert not re.search(r'<(script|link|img)[^>]*(src|href)="https?:', dom)
    assert "Bars are 95% intervals" in dom


@pytest.mark.slow
def test_a_second_run_has_nothing_to_do(copy):
    assert not jobs(copy.run("-n"))


def test_python_gives_the_same_numbers_and_the_same_stamps(copy):
    blank = {"provenance": None}  # The copy is in no repository.
    assert es.run_study(copy.model).summary | blank == json.loads(copy.summary.read_text()) | blank


@pytest.mark.slow
def test_a_job_writes_only_what_it_declares_and_its_log_says_what_it_did(copy):
    table = [line.split("\t") for line in copy.run("--summary").splitlines() if "\t" in line][1:]
    declared = {name for row in table for name in (row[0], row[3])}
    found = [path for top in ("results", "figures") for path in (copy.out / top).rglob("*")]
    written = {str(path.relative_to(copy.out)) for path in found if path.is_file()}
    assert written - declared == {"results/.lock"}
    for name, log in ((row[0], (copy.out / row[3]).read_text()) for row in table):
        command, description, *_ = log.splitlines()
        assert "ergosde.job" in command and len(description) > 20 and f"Wrote {name}" in log


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["simulate_short", "compare"])
def test_a_printed_command_works_when_it_is_pasted(copy, tmp_path, rule):
    shutil.copytree(copy.out, out := tmp_path / "out")
    printed = copy.run("-n", "-p", "--forcerun", rule)
    block = printed[re.search(rf"rule {rule}:", printed).start() :]
    file, command = (re.search(rf"{key}: (.*)", block)[1] for key in ("output", "Shell command"))
    assert len(command) < 2000 and "printf" not in command
    (out / file).unlink()
    subprocess.run(command, shell=True, cwd=out, check=True)
    both = (xr.load_dataset(folder / file) for folder in (out, copy.out))
    xr.testing.assert_identical(*(each.assign_attrs(provenance="") for each in both))


def test_a_job_refuses_an_input_that_was_made_with_other_settings(copy, tmp_path):
    shutil.copytree(copy.out, out := tmp_path / "out")
    (log,) = out.glob("results/logs/*/distances/h0.25.log")
    (laws,) = out.glob("results/*/laws")
    shutil.copy(laws / "h0.125.nc", laws / "h0.25.nc")
    command = [sys.executable, *shlex.split(log.read_text().partition("\n")[0])[1:]]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True)
    assert done.returncode == 1 and "other settings" in done.stderr


@pytest.mark.slow
def test_the_stamps_decide_what_reruns_when_snakemakes_records_are_lost(copy, tmp_path):
    shutil.copytree(copy.out, out := tmp_path / "out", ignore=shutil.ignore_patterns(".snakemake"))
    dry_run = "-m", "ergosde", "run", copy.model, "--out", out, "-n"
    assert not jobs(copy.python(*dry_run))
    planned = jobs(copy.python(*dry_run, "--config", "paths=1000"))
    assert (planned["simulate_short"], planned["compare"], planned["ks_tests"]) == (9, 3, 0)


@pytest.mark.slow
def test_every_rule_has_a_description(copy):
    listed = copy.python("-m", "snakemake", "--list-rules")
    assert set(re.findall(r"^(\w+) \(\s*\S", listed, re.MULTILINE)) == RULES > RELEASED


@pytest.mark.slow
def test_the_rule_graph_in_the_docs_has_only_rules_and_edges_that_there_are(copy):
    page = (ROOT / "docs/architecture.md").read_text().split("```mermaid")[1].split("```")[0]
    drawn = {
        (a, b)
        for sources, targets in re.findall(r"(.*) --> (.*)", page)
        for a in re.findall(r"\w+", sources)
        for b in re.findall(r"\w+", targets)
    }
    graph = copy.run("--rulegraph")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", graph)}
    assert len(drawn) > 25 and drawn <= edges


@pytest.mark.slow
def test_editing_the_solver_simulates_again(copy):
    with copy.edited(copy.root / "src/ergosde/simulation/kernel/layout.py", "1e-12", "1e-13"):
        assert jobs(copy.run("-n", "--config", "starts=1", "t_end=4"))["simulate_short"] == 10
        assert jobs(copy.run("-n"))["pilot"] == 1


@pytest.mark.slow
def test_editing_a_label_only_plots_again(copy):
    with copy.edited(copy.root / "src/ergosde/plots/rates.py", "Local slope", "Slope"):
        assert set(jobs(copy.run("-n"))) == {"plot_study", "plot_schemes", "html_report", "all"}


@pytest.mark.slow
def test_adding_a_step_simulates_only_that_step(copy):
    with copy.edited(copy.model, "[0.25,", "[0.5, 0.25,"):
        planned = jobs(copy.run("-n"))
    assert (planned["simulate_short"], planned["compare"], planned["chain_law"]) == (3, 1, 2)
    assert not planned["settling"] and not planned["pilot"]


@pytest.mark.slow
def test_a_rerun_after_an_edit_gives_the_new_models_answers(copy, tmp_path):
    shutil.copytree(copy.out, out := tmp_path / "out")
    summary = out / copy.summary.relative_to(copy.out)
    with copy.edited(copy.model, "-__a__*x_ - x_^3", "3 - x_"):
        arguments = "run", copy.model, "--out", out, "--", summary.relative_to(out)
        assert "is simulated again" in copy.python("-m", "ergosde", *arguments)
    assert json.loads(summary.read_text())["mean"] == pytest.approx([3])


@pytest.mark.slow
def test_the_paper_target_and_reruns_in_a_clone(copy):
    snakemake = ["-m", "snakemake", "--cores", "2", "--config", "paper_paths=100", "--"]
    copy.python(*snakemake, "paper")
    assert len(list(copy.root.glob("figures/paper/fig[1-4].p[dn][fg]"))) == 8
    dry_run = ["-m", "snakemake", "-n", *snakemake[2:], "paper"]
    with copy.edited(copy.root / "config/models/example2.yaml", "# Example", "# The example"):
        assert not jobs(copy.python(*dry_run))
    with copy.edited(copy.root / "config/models/example2.yaml", "10 - 3*x1", "10 - 4*x1"):
        planned = copy.python(*dry_run)
    assert jobs(planned)["simulate_short"] == 2 and "model=paper/example1" not in planned


@pytest.mark.slow
def test_a_config_file_replaces_the_bundled_models(copy, tmp_path):
    (tmp_path / "one.yaml").write_text("models: [double_well]\nstarts: 1\nsteps: 1/8\nt_end: 4\n")
    planned = copy.python("-m", "snakemake", "-n", "--configfile", tmp_path / "one.yaml")
    assert jobs(planned)["summary"] == 1 and "example1" not in planned


@pytest.mark.slow
def test_another_workflow_imports_this_one_with_its_own_folders(copy, tmp_path):
    page = (ROOT / "docs" / "config.md").read_text()
    (tmp_path / "Snakefile").write_text(page.split("```snakemake\n")[1].split("```")[0])
    (tmp_path / "model.yaml").write_text(
        "variables: x\ndrift: 0\ndiffusion: 1\nstudy: {steps: 8, paths: 64}"
    )
    copy.python("-m", "snakemake", "--cores", "2", cwd=tmp_path)
    summary = json.loads((tmp_path / "sde/data/model/summary.json").read_text())
    assert summary["stationary"] is False and summary["mean"] is None and summary["mean_reason"]
    assert (tmp_path / "sde/plots/model/settling.pdf").exists() and not (
        tmp_path / "results"
    ).exists()


@pytest.mark.slow
def test_a_module_with_a_prefix_follows_its_pilot_and_keeps_short_jobs_local(copy, tmp_path):
    page = (ROOT / "docs" / "config.md").read_text()
    rules = page.split("```snakemake\n")[1].split("```")[0]
    rules = rules.replace("    config:\n", '    prefix:\n        "inner"\n    config:\n')
    (tmp_path / "Snakefile").write_text(f"{rules}\nprint('local:', *workflow._localrules, '.')")
    (tmp_path / "model.yaml").write_text("variables: x\ndrift: 5000 - 100*x\ndiffusion: 1\n")
    target = "inner/sde/data/model/ensembles/settle"
    copy.python("-m", "snakemake", "-c2", "inner/sde/data/model/pilot.json", cwd=tmp_path)
    pilot = json.loads((tmp_path / "inner/sde/data/model/pilot.json").read_text())
    target += f"/bem/h{min(pilot['steps'])}/start0/seed1/all.nc"
    printed = copy.python("-m", "snakemake", "-c2", target, cwd=tmp_path)
    with xr.open_dataset(tmp_path / target) as data:
        assert abs(data.attrs["x0"] - 50) < 1 and data.attrs["h"] < 0.01
    local = re.search("local:.*", printed)[0]
    assert " sde_simulate_short " in local and " sde_simulate " not in local


@pytest.mark.slow
def test_a_failed_job_shows_its_cause(copy, tmp_path):
    conditions = copy.root / "src/ergosde/study/conditions.py"
    with copy.edited(
        conditions, "    return ", "    raise OSError('The disk is on fire.')\n    return "
    ):
        arguments = "run", copy.model, "--out", tmp_path, "--until", "assumptions"
        with pytest.raises(AssertionError, match="OSError: The disk is on fire"):
            copy.python("-m", "ergosde", *arguments)


@pytest.mark.slow
def test_a_job_is_limited_to_one_thread(copy, tmp_path):
    """Snakemake's own limits reach BLAS and the kernel, as the jobs load them."""
    probe = "from ergosde.simulation.engine import available_threads as n; import os; "
    probe += "print(n(), os.environ['OPENBLAS_NUM_THREADS'])"
    (tmp_path / "Snakefile").write_text(
        f"rule a:\n  output: 'n'\n  params: p={probe!r}\n"
        f"  shell: '{sys.executable} -c {{params.p:q}} > n'"
    )
    copy.python("-m", "snakemake", "--cores", "2", cwd=tmp_path)
    assert (tmp_path / "n").read_text() == "1 1\n"
    rules = "".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
    assert re.findall(r"threads: (.*)", rules) == ["1"] * len(
        re.findall(r"    (?:script|shell):", rules)
    )
