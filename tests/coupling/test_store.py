"""Registered clouds on disk."""

import json
from pathlib import Path

import numpy as np
import pytest

from stencild import StencildError
from stencild.coupling.hub import Hub

POINTS = np.random.default_rng(0).random((200, 2))


def reopened(folder):
    return Hub(10**8, folder)


def sizes(folder):
    return {info.name: info.sizes for info in reopened(folder).clouds()}


def test_names_never_become_paths(tmp_path):
    names = ["../up", "/abs/olute", "..", "流体/壁", "a\0b\n", "Fluid", "fluid", "*", "x" * 1024]
    hub = reopened(tmp_path / "clouds")
    for number, name in enumerate(names):
        hub.register(name, POINTS + number)
    assert [path.name for path in tmp_path.iterdir()] == ["clouds"]
    for number, cloud in enumerate(reopened(tmp_path / "clouds").complete_clouds(*names)):
        assert np.array_equal(cloud.points(2), POINTS + number)


def test_moving_dividing_and_removing_are_kept(tmp_path):
    hub = reopened(tmp_path)
    for part in range(3):
        hub.register("a", POINTS[: 10 * part], part, 3)
    hub.register("a", POINTS, 1, 3)
    assert sizes(tmp_path) == {"a": (0, 200, 20)}
    hub.register("a", POINTS[:5], 1, 2)
    assert sizes(tmp_path) == {"a": (None, 5)}
    hub.remove("a")
    assert not list(tmp_path.iterdir())


def test_the_documented_format_is_read(tmp_path):
    digest_of_a = "ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb"
    header = json.dumps({"name": "a", "part": 1, "parts": 2})
    np.savez(tmp_path / f"{digest_of_a}-1.npz", format_version=1, header=header, points=POINTS)
    assert sizes(tmp_path) == {"a": (None, 200)}


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def rewriting(**changes):
    def rewrite(path):
        with np.load(path) as file:
            members = dict(file)
        np.savez(path, **{**members, **changes})

    return rewrite


@pytest.mark.parametrize(
    "damage",
    [
        flip,
        lambda path: path.write_bytes(path.read_bytes()[:-40]),
        lambda path: path.write_bytes(b""),
        rewriting(format_version=2),
        rewriting(format_version=3),
        rewriting(header="[]"),
        rewriting(header=json.dumps({"name": "a", "part": 0, "parts": 2})),
        rewriting(points=POINTS.astype(object)),
    ],
)
def test_a_damaged_file_costs_only_its_part(tmp_path, caplog, damage):
    hub = reopened(tmp_path)
    for part in range(2):
        hub.register("a", POINTS, part, 2)
    damage(*tmp_path.glob("*-1.npz"))
    assert sizes(tmp_path) == {"a": (200, None)}
    assert "Skipping" in caplog.text
    reopened(tmp_path).register("a", POINTS, 1, 2)
    assert sizes(tmp_path) == {"a": (200, 200)}


def test_a_folder_that_cannot_be_made_costs_only_persistence(tmp_path, caplog):
    (tmp_path / "file").touch()
    hub = reopened(tmp_path / "file" / "clouds")
    hub.register("a", POINTS)
    assert hub.clouds()[0].sizes == (200,)
    assert "will not survive a restart" in caplog.text


def test_old_points_do_not_come_back_after_a_failed_write(tmp_path, monkeypatch):
    def fail(*arguments, **keywords):
        raise OSError(28, "No space left on device")

    hub = reopened(tmp_path)
    hub.register("a", POINTS)
    hub.register("b", POINTS)
    monkeypatch.setattr(np, "savez", fail)
    hub.register("a", POINTS[:5])
    assert sizes(tmp_path) == {"b": (200,)}

    monkeypatch.setattr(Path, "unlink", fail)
    before = hub.clouds(), hub.used
    with pytest.raises(StencildError, match="state_dir"):
        hub.register("b", POINTS[:5])
    assert (hub.clouds(), hub.used) == before
