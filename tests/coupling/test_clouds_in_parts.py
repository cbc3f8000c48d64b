"""`Cloud`s in the daemon: in parts, on disk, and with `limit`."""

import numpy as np
import pytest

import stencild
from stencild import Cloud, InputError, WeakStencilWarning
from stencild.coupling.hub import Hub
from tests.coupling.fields import assert_close
from tests.coupling.interfaces import cylinder, grid, plate, scattered_blade, wave


def meshed(n, m):
    return Cloud(cylinder(n, m), mesh=grid(n, m)[1])


def divided(whole, parts, overlap):
    """Each part with its points' numbers. It has a strip of the cells, and some of the next's."""
    (cells,) = whole.mesh
    place = whole.points[cells].mean(axis=1) @ [0.3, 0.1, 1]
    place = parts * np.argsort(np.argsort(place)) / len(place)
    for part in range(parts):
        numbers, own = np.unique(
            cells[(part <= place) & (place < part + 1 + overlap)], return_inverse=True
        )
        yield Cloud(whole.points[numbers], mesh=own.reshape(-1, 3)), numbers


def registered(client, name, pieces):
    for part, cloud in enumerate([*pieces, np.empty((0, 3))]):
        client.register(name, cloud, part, len(pieces) + 1)
    return name


@pytest.mark.parametrize("overlap", [0, 0.3])
def test_meshes_in_parts_map_as_the_whole_does(client, name, overlap):
    source, target = meshed(17, 9), meshed(24, 14)
    (mine, columns), (theirs, rows) = (
        zip(*divided(c, k, overlap), strict=True) for c, k in ((source, 2), (target, 3))
    )
    names = registered(client, name(), mine), registered(client, name(), theirs)
    columns, rows, field = np.concatenate(columns), np.concatenate(rows), wave(source)
    whole = stencild.mapping(source, target) @ field
    assert_close(client.mapping(*names) @ field[columns], whole[rows])

    loads = (field / np.bincount(columns))[columns]
    for part, piece in enumerate(np.split(loads, np.cumsum([len(cloud) for cloud in mine]))):
        client.publish(names[0], "load", 0, piece, part)
    fetched = [client.fetch(names[0], "load", 0, names[1], n, "conservative") for n in range(4)]
    whole = stencild.mapping(source, target, "conservative") @ field
    assert_close(np.bincount(rows, np.concatenate(fetched)), whole)


def test_each_copy_of_a_shared_point_gets_the_load_of_its_own_cells(client, name):
    source, pieces = meshed(17, 9), [cloud for cloud, _ in divided(meshed(24, 14), 3, 0)]
    names = registered(client, name(), [source]), registered(client, name(), pieces)
    loads = client.mapping(*names, "conservative") @ source.areas
    assert_close(
        loads / np.concatenate([cloud.areas for cloud in pieces]), np.ones(len(loads)), 0.01
    )


def test_two_sides_of_a_sheet_in_different_parts_stay_apart(client, name):
    def sides(n):
        return [Cloud(plate(n), normals=np.tile([0, 0, up], (n * n, 1))) for up in (1, -1)]

    matrix = client.mapping(
        registered(client, name(), sides(6)), registered(client, name(), sides(9))
    )
    assert_close(matrix @ np.repeat([1, -1], 36), np.repeat([1, -1], 81))


def test_longitudes_and_latitudes_map_across_the_date_line(client, name):
    def field(lon, lat):
        return np.sin(np.radians(lon)) * np.cos(np.radians(lat))

    lon, lat = (
        grid.ravel() for grid in np.meshgrid(np.arange(-180, 180, 6), np.arange(-87, 90, 6))
    )
    halves = [Cloud.lonlat(lon[rows], lat[rows]) for rows in (lat < 0, lat > 0)]
    spots = np.array([[179, -179.5, 10, 77], [1, 40, -70, 89]])
    names = registered(client, name(), halves), registered(client, name(), [Cloud.lonlat(*spots)])
    assert_close(client.mapping(*names) @ field(lon, lat), field(*spots))


def test_a_warning_numbers_points_as_the_parts_do(client, name):
    halves = [plate(5), np.vstack([plate(5)[:3], [[9, 9, 9]]])]
    with pytest.warns(WeakStencilWarning, match="target 28 ") as caught:
        client.mapping(registered(client, name(), [plate(8)]), registered(client, name(), halves))
    assert caught[0].message.remedies


def test_parts_that_know_different_things_are_refused(client, name):
    mixed = registered(client, name(), [meshed(5, 5), plate(4) + 3])
    with pytest.raises(InputError, match=r"Only some parts .* have mesh"):
        client.mapping(mixed, mixed)


def test_a_cloud_comes_back_whole_after_a_restart(tmp_path):
    points, triangles = grid(4)
    extras = {"normals": points + 1, "regions": np.arange(16) // 8, "areas": np.arange(16.0)}
    cloud = Cloud(
        points, mesh=[triangles, [[0, 1, 5, 4]]], walls=np.eye(3)[None], scale=2, **extras
    )
    hub = Hub(10**6, tmp_path)
    hub.register("bare", points)
    hub.register("body", Cloud(points, mesh=triangles))
    hub.register("body", cloud)
    bare, body = Hub(10**6, tmp_path).complete_clouds("bare", "body")
    np.testing.assert_equal(body.present[0].cloud.body.to_arrays(), cloud.body.to_arrays())
    assert not bare.present[0].cloud.body.known and body.digest != bare.digest
    assert sorted(int(np.load(path)["format_version"]) for path in tmp_path.iterdir()) == [1, 2]


@pytest.mark.parametrize("fit", [{}, {"degree": 4}])
@pytest.mark.filterwarnings("ignore::stencild.WeakStencilWarning")
def test_limit_keeps_steps_within_their_range(client, cloud, fit):
    source, target = scattered_blade(400, 0), scattered_blade(1000, 1)
    steps = (source[:, 2:] > np.arange(0.1, 1, 0.1)).astype(float)
    names = cloud(source), cloud(target)
    client.publish(names[0], "step", 0, steps)
    free = client.fetch(names[0], "step", 0, names[1], **fit)
    limited = client.fetch(names[0], "step", 0, names[1], limit=True, **fit)
    assert free.min() < -0.05 and free.max() > 1.05
    assert_close(limited, free.clip(0, 1), 1e-12)
    with pytest.raises(InputError, match="total"):
        client.fetch(names[0], "step", 0, names[1], constraint="conservative", limit=True)
    with pytest.raises(InputError, match="Give it to fetch"):
        client.mapping(*names, limit=True)
