"""Faults in the proofs behind balls, hulls and polygons."""

MUTATIONS = {
    "a ball's support is a little short": (
        "sets/ellipsoids.py",
        "entries.square().sum(1).sqrt().hi,",
        "entries.square().sum(1).sqrt().hi * (1 - 1e-12),",
        "tests/sets/test_balls_and_hulls.py::test_a_ball_holds_its_exact_surface",
    ),
    "a ball's cover counts as its inside": (
        "dynamics/safety/requirements.py",
        "else source.representation.conditions()",
        "else as_set(source.polytopes(), name).representation.conditions()",
        "tests/sets/test_balls_and_hulls.py::test_the_cover_of_a_ball_is_not_taken_for_its_inside",
    ),
    "a witness may start in a ball's cover": (
        "sets/ellipsoids.py",
        "for value in unit) > 1:",
        "for value in unit) > 2:",
        "tests/sets/test_balls_and_hulls.py::test_a_witness_starts_in_the_ball_itself",
    ),
    "a hull's offsets are not rounded": (
        "geometry/hull_facets.py",
        "return _enclosed(highest, normals, points).hi",
        "return highest",
        "tests/sets/test_balls_and_hulls.py::test_a_hull_holds_its_points_exactly",
    ),
    "a hull's rounding counts as its inside": (
        "sets/hulls.py",
        "np.where(inner == h, 0.0, up(h - inner))",
        "0 * h",
        "tests/sets/test_balls_and_hulls.py::test_the_rounding_of_a_hull_is_not_taken_for_its_inside",
    ),
    "a polygon's triangles are trusted": (
        "geometry/exact_plane.py",
        "return not any(ends.values())",
        "return True",
        "tests/bridges/test_foreign_shapes.py::test_triangles_that_miss_a_part_are_not_believed",
    ),
}
