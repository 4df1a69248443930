import subprocess
import sys

import pytest

import ergosde as es
from ergosde.cli import main
from ergosde.study.project import Project, bundled_model

OU = "variables: [x]\ndrift: [-x]\ndiffusion: [1]\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ou.yaml").write_text(OU)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "ergosde", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "paper" in result.stdout and "numpy" not in result.stderr


def test_init_writes_a_model_whose_comments_are_valid_too_and_overwrites_nothing(tmp_path, capsys):
    assert main(["init", "new/a.yaml"]) == main(["check", "new/a.yaml"]) == 0
    assert "dx = (" in capsys.readouterr().out
    text = (tmp_path / "new/a.yaml").read_text()
    study = text[text.index("# study:") :].replace("\n# ", "\n")[2:]
    (tmp_path / "b.yaml").write_text(text + study)
    assert len(Project({"models": "b.yaml"}).plan("b").schemes) == 6
    assert main(["init", "ou.yaml"]) == 2 and (tmp_path / "ou.yaml").read_text() == OU


def test_check_succeeds_for_a_model_outside_the_assumptions(capsys):
    assert main(["check", "double_well"]) == 0
    text = capsys.readouterr().out
    assert "do not cover" in text and "several roots for h ≥ 1 " in text


@pytest.mark.parametrize(
    "path", sorted(bundled_model("any").parent.glob("*.yaml")), ids=lambda p: p.stem
)
def test_every_bundled_model_has_a_plan(path):
    assert Project({"models": path.stem}).plan(path.stem).model == es.load_model(path).to_dict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check absent.yaml", "no model file"),
        ("run exmple1", "Did you mean 'example1'"),
        ("run .", "not a file"),
        ("run ou.yaml --config path=100", "Did you mean 'paths'"),
        ("run ou.yaml --config sigma=1", "parameters are set in its file"),
        ("run ou.yaml --config theta=0.1", "which no study runs"),
        ("run ou.yaml --config steps=0.1,0.05", "list needs brackets"),
        ("run ou.yaml --config schemes=euler,tamed", "list needs brackets"),
        ("run ou.yaml --config paths", "KEY=VALUE"),
        ("run ou.yaml --config steps=[0.1", "brackets"),
        ("run ou.yaml --config steps=0.3 t_end=1", "nearest grid times are 0.9 and 1.2"),
        ("run ou.yaml --config starts=[[1,2]]", "1 coordinate"),
        ("run ou.yaml --config results=a{b}", "braces"),
        ("run ou.yaml --config paths=1e12", "TB more on the disk"),
        ("run ou.yaml --configfile ou.yaml", "ou.yaml, line 1: variables: unknown key"),
        ("run example2 --config schemes=milstein", "commutative"),
        ("run ou.yaml --out ou.yaml/sub", "Cannot write"),
    ],
)
def test_bad_input_exits_with_2_before_anything_is_written(arguments, message, tmp_path, capsys):
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["ou.yaml"]


@pytest.mark.parametrize("flag", ["--output x", "--directory=x", "-o x"])
def test_another_name_for_out_is_not_passed_to_snakemake(flag, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "ou.yaml", *flag.split()])
    assert "Did you mean --out?" in capsys.readouterr().err


def test_a_study_key_at_the_top_level_is_sent_to_its_block(tmp_path, capsys):
    (tmp_path / "a.yaml").write_text(OU + "steps: 0.1\n")
    assert main(["check", "a.yaml"]) == 2 and "in the block 'study'" in capsys.readouterr().err


@pytest.mark.slow
def test_a_closed_pipe_gives_no_traceback():
    command = [sys.executable, "-m", "ergosde", "check", "ou.yaml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 141


def test_two_models_cannot_share_a_folder(tmp_path):
    (tmp_path / "OU.yml").write_text(OU)
    with pytest.raises(es.ErgosdeError, match="share a folder"):
        Project({"models": ["ou.yaml", "OU.yml"]})


def test_every_setting_can_be_given_as_text():
    text = {"steps": ["2^-3", "1/8", "1e-2"], "t_end": "2", "paths": "1e3", "seeds": "7"}
    text |= {"starts": "-1", "schemes": "theta", "theta": "3/4", "tolerance": "1e-2"}
    plan = Project(text | {"models": "ou.yaml", "settle_paths": "1e4", "shard_work": "1e6"}).plan(
        "ou"
    )
    assert (plan.steps, plan.paths, plan.seeds, plan.starts) == ([0.125, 0.01], 1000, [7], [[-1]])
    assert (plan.schemes, plan.theta, plan.chosen) == (["bem", "theta"], 0.75, [])


@pytest.mark.slow
def test_the_locks_of_another_workflow_are_left_alone(tmp_path):
    lock = tmp_path / ".snakemake/locks/0.output.lock"
    lock.parent.mkdir(parents=True)
    lock.write_text("their/file\n")
    subprocess.run([sys.executable, "-m", "ergosde", "run", "ou.yaml", "-n"], check=True)
    assert lock.read_text() == "their/file\n"
