import warnings

import numpy as np
import pandas as pd
import pytest

from problems.__main__ import main


def test_an_experiment_writes_its_table_histories_and_figure(tmp_path, capsys):
    main(["sine_saddle", "--quick", "--output", str(tmp_path)])
    assert "our default" in capsys.readouterr().out
    last = pd.read_csv(tmp_path / "sine_saddle.csv").groupby("variant").last()
    assert len(last) == 7
    assert last["gap"].abs().max() < 1e-9
    assert (tmp_path / "sine_saddle.png").read_bytes().startswith(b"\x89PNG")
    assert b"/Type3" not in (tmp_path / "sine_saddle.pdf").read_bytes()


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("worst_case", "-2.000000000"),
        ("max_cut", "dual bound"),
        ("rotation_averaging", "globally optimal: yes"),
        ("pose_graph", "certified"),
        ("matrix_completion", "certified"),
    ],
)
def test_a_generated_instance_prints_its_answer_and_draws(name, answer, tmp_path, capsys):
    main([name, "--quick", "--output", str(tmp_path)])
    assert answer in capsys.readouterr().out
    assert (tmp_path / f"{name}.png").exists()


def test_max_cut_solves_the_users_file(tmp_path, capsys):
    (tmp_path / "triangle").write_text("3 3\n1 2 1\n2 3 1\n1 3 1\n")
    main(["max_cut", "--file", str(tmp_path / "triangle"), "--output", str(tmp_path)])
    assert "relaxation   2.25 " in capsys.readouterr().out


def test_the_written_cut_carries_the_users_ids(tmp_path):
    (tmp_path / "path").write_text("5 2\n2 5 1\n5 4 1\n")
    with warnings.catch_warnings(action="ignore"):
        main(["max_cut", "--file", str(tmp_path / "path"), "--output", str(tmp_path)])
    sides = pd.read_csv(tmp_path / "max_cut.csv", index_col="id")["side"]
    assert sides[2] == sides[4] == -sides[5]
    assert np.loadtxt(tmp_path / "max_cut.txt")[[1, 3, 4]].tolist() == sides.tolist()


@pytest.mark.parametrize("limit", [[], ["--max-time", "0"]])
def test_the_written_rotations_carry_the_users_ids(tmp_path, limit):
    (tmp_path / "poses").write_text("EDGE_SE2 1005 1000 1 0 0.1\n")
    main(
        ["rotation_averaging", "--file", str(tmp_path / "poses"), "--output", str(tmp_path), *limit]
    )
    table = pd.read_csv(tmp_path / "rotations.csv", index_col="id")
    assert table.index.tolist() == [1000, 1005]
    np.testing.assert_allclose(np.loadtxt(tmp_path / "rotations.txt"), table)
    assert limit or table.loc[1005, "r12"] == pytest.approx(np.sin(0.1))


@pytest.mark.parametrize("information", ["", " 4 0 0 4 0 9"])
def test_the_written_poses_average_two_measurements(tmp_path, information):
    edges = ("7 9 1 0 0", "9 7 -3 0 0", "12 9 0 1 0")
    (tmp_path / "poses").write_text("".join(f"EDGE_SE2 {edge}{information}\n" for edge in edges))
    main(["pose_graph", "--file", str(tmp_path / "poses"), "--output", str(tmp_path)])
    table = pd.read_csv(tmp_path / "poses.csv", index_col="id")
    expected = [[0, 0, 1], [2, 0, 1], [2, -1, 1]]
    np.testing.assert_allclose(table.loc[[7, 9, 12], ["x", "y", "r11"]], expected, atol=1e-5)


def test_information_that_is_not_definite_is_named(tmp_path):
    (tmp_path / "poses").write_text("EDGE_SE2 7 9 1 0 0 1 0 0 0 0 1")
    with pytest.raises(SystemExit, match="edge from 7 to 9 is not positive definite"):
        main(["pose_graph", "--file", str(tmp_path / "poses"), "--output", str(tmp_path)])


def test_a_bad_file_ends_with_a_message_and_no_traceback(tmp_path):
    (tmp_path / "bad").write_text("EDGE_SE2 0 1")
    with pytest.raises(SystemExit, match=r"error: .*bad, line 1: expected 12 fields"):
        main(["rotation_averaging", "--file", str(tmp_path / "bad"), "--output", str(tmp_path)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sine"], "unknown problem 'sine'"),
        (["psd", "--file", "x"], "--file goes with one name"),
        (["--seed", "-1"], "--seed must not be negative"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err
