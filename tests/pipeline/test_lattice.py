import shapely

from kernrisk.geo.surfaces import make_lattice


def test_pixels_are_square_and_cover_the_window():
    lattice = make_lattice(shapely.Polygon([(0, 0), (80, 0), (0, 39)]), pixels=8)
    assert lattice.shape == (4, 8)
    assert lattice.steps.tolist() == [10, 10]
    assert lattice.inside.sum(axis=1).tolist() == [8, 7, 5, 2]
