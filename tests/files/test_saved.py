import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxdesign as cd
from cvxdesign.cli.main import main
from tests.files.mutation import edits, mutations
from tests.files.results import BUILDERS, SUPPLIED, load

# Files that a release wrote. They are never regenerated: every later release must open them.
VERSION_1 = Path(__file__).parent / "version1"
FIXTURES = sorted(VERSION_1.parent.glob("version*/*.json"))


def fixture(name):
    return json.loads(next(path for path in FIXTURES if path.stem == name).read_text())


def load_edited(document, folder, name=None):
    (folder / "edited.json").write_text(json.dumps(document))
    return load(name, folder / "edited.json")


@pytest.mark.parametrize("name", BUILDERS)
def test_a_result_comes_back_bit_for_bit(name, tmp_path):
    original = BUILDERS[name]()
    original.save(tmp_path / "first.json")
    loaded = load(name, tmp_path / "first.json")
    assert type(loaded) is type(original)
    assert loaded.points.tobytes() == original.points.tobytes()
    assert loaded.weights.tobytes() == original.weights.tobytes()
    for field in ("indices", "counts", "operator", "generators", "trace"):
        assert np.array_equal(getattr(loaded, field, None), getattr(original, field, None))
    assert loaded.certificate.holds
    for field, value in dataclasses.asdict(original.certificate).items():
        expected = pytest.approx(value, abs=1e-12) if isinstance(value, float) else value
        assert getattr(loaded.certificate, field) == expected


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_files_of_every_version_open_whole(path):
    stored, loaded = fixture(path.stem), load(path.stem, path)
    assert loaded.certificate.holds
    assert loaded.points.tolist() == stored["points"]
    assert loaded.weights.tolist() == stored["weights"]
    assert len(loaded.trace) == len(stored["trace"])
    assert loaded.certificate.value == pytest.approx(stored["certificate"]["value"])


def outline(value):
    """The names of a document's entries, at every depth."""
    if isinstance(value, dict):
        return {name: outline(entry) for name, entry in value.items()}
    return outline(value[0]) if isinstance(value, list) and value else None


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_a_result_is_still_written_with_the_entries_of_its_fixture(path, tmp_path):
    load(path.stem, path).save(tmp_path / "again.json")
    again, stored = json.loads((tmp_path / "again.json").read_text()), fixture(path.stem)
    assert f"version{again['version']}" == path.parent.name
    assert outline(again) == outline(stored)


def test_a_file_records_how_it_was_made(tmp_path):
    BUILDERS["torus"]().save(tmp_path / "design.json")
    document = json.loads((tmp_path / "design.json").read_text())
    assert (document["version"], document["options"]["seed"]) == (1, 3)
    assert document["libraries"]["numpy"] == np.__version__


@pytest.mark.parametrize("name", SUPPLIED)
def test_code_is_not_stored_and_must_be_supplied(name):
    with pytest.raises(cd.InvalidInput, match="space="):
        cd.load(VERSION_1 / f"{name}.json")


def test_another_space_does_not_pass():
    other = cd.Functions(cd.Box([(0, 1)]), lambda x: np.exp(x * [1, 3j]))
    assert not cd.load(VERSION_1 / "functions.json", space=other).certificate.holds
    with pytest.raises(cd.InvalidInput, match="dimension 2"):
        cd.load(VERSION_1 / "functions.json", space=cd.Polynomials(other.domain, 4))


@pytest.mark.parametrize("name", ["polygon", "optimal", "lattice", "compress", "brownian", "runs"])
def test_edited_weights_fail_whatever_the_file_says(name, tmp_path):
    document = fixture(name)
    document["weights"][0] += 1e-3
    document["weights"][1] -= 1e-3
    assert document["certificate"]["holds"]
    assert not load_edited(document, tmp_path).certificate.holds


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("ball", {"version": 3}, "upgrade"),
        ("ball", {"format": "other"}, "written by save"),
        ("ball", {"space": {"type": "eval", "source": "1"}}, "'eval' is unknown"),
        ("ball", {"weights": [1.0]}, "weights"),
        ("ball", {"points": [["0", "0"]]}, "array of float"),
        ("ball", {"counts": [1, 1, 1, 1]}, "counts"),
        ("candidates", {"indices": [0, 0, 0]}, "indices"),
        ("sites", {"indices": [2, 5, 99]}, "indices"),
    ],
)
def test_an_inconsistent_file_is_refused(name, change, message, tmp_path):
    with pytest.raises(cd.InvalidInput, match=message):
        load_edited(fixture(name) | change, tmp_path)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("new_runs", {"dtype": "int64", "shape": [1], "data": [1]}),
        ("multipliers", {"dtype": "complex128", "shape": [1], "data": [1.0, 2.0]}),
        ("frame", "no"),
    ],
)
def test_a_claims_field_of_the_wrong_type_is_named(field, value, tmp_path):
    document = fixture("constrained")
    document["claim"][field] = value
    with pytest.raises(cd.InvalidInput, match=field):
        load_edited(document, tmp_path)


def test_a_subsample_keeps_the_indices_of_its_sources_candidates(tmp_path):
    sites = np.random.default_rng(0).random((60, 2))
    design = cd.discretize(cd.Polynomials(cd.PointSet(sites), 2), candidates=sites[::-1])
    cd.subsample(design, oversampling=1.5).save(tmp_path / "few.json")
    few = cd.load(tmp_path / "few.json")
    assert np.array_equal(sites[::-1][few.indices], few.points)


def test_runs_on_a_random_part_of_a_point_set_come_back(tmp_path):
    space = cd.Polynomials(cd.PointSet(np.random.default_rng(0).random((60, 2))), 1)
    design = cd.optimal_design(space, candidates=20, runs=5)
    design.save(tmp_path / "runs.json")
    assert np.array_equal(cd.load(tmp_path / "runs.json").indices, design.indices)


def test_the_manual_names_every_entry_of_the_format():
    def names(value):
        if isinstance(value, dict):
            yield from [*value, value.get("type", "type")]
            value = list(value.values())
        for part in value if isinstance(value, list) else ():
            yield from names(part)

    manual = (VERSION_1.parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    documents = [fixture(path.stem) | {"certificate": 0, "libraries": 0} for path in FIXTURES]
    assert {name for name in names(documents) if f"`{name}`" not in manual} == set()


def test_a_truncated_nested_large_or_missing_file_is_refused(tmp_path):
    path = tmp_path / "design.json"
    with pytest.raises(cd.InvalidInput, match="Cannot read"):
        cd.load(path)
    path.write_text((VERSION_1 / "ball.json").read_text()[:300])
    with pytest.raises(cd.InvalidInput, match="cut short"):
        cd.load(path)
    with cd.limits(file_bytes=100), pytest.raises(cd.TooLarge, match="file_bytes"):
        cd.load(path)
    path.write_text('{"a": "]]]\\"", "b": ' + "[" * 100_000)
    with pytest.raises(cd.TooLarge, match=r"100,001.*file_depth"):
        cd.load(path)


@settings(max_examples=300)
@given(st.sampled_from(sorted(BUILDERS)), st.data())
def test_nothing_but_a_design_error_escapes_from_a_damaged_file(tmp_path, name, data):
    document = {**fixture(name), "certificate": None, "libraries": None}
    edited = edits(document).map(lambda each: json.dumps(each).encode())
    (tmp_path / "damaged.json").write_bytes(
        data.draw(edited | mutations(json.dumps(document).encode()))
    )
    try:
        result = load(name, tmp_path / "damaged.json")
    except cd.DesignError:
        return
    assert "holds" in repr(result)
    assert not result.certificate.holds or result.weights.min() > 0


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def no_room(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "design.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", no_room)
    with pytest.raises(cd.DesignError, match="No space"):
        BUILDERS["ball"]().save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("design.json", "old")
    ]


def test_a_csv_holds_every_digit_and_can_be_verified(tmp_path):
    design = BUILDERS["sphere"]()
    design.save(tmp_path / "design.csv")
    table = np.loadtxt(tmp_path / "design.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table, np.column_stack([design.points, design.weights]))
    assert main(["verify", str(tmp_path / "design.csv"), "--degree", "4"]) == 0


def test_the_command_line_checks_and_proves_a_saved_design(tmp_path, capsys):
    assert main(["verify", str(VERSION_1 / "polygon.json"), "--prove"]) == 0
    assert "proved" in capsys.readouterr().out
    document = fixture("polygon")
    document["space"]["degree"] = 3
    (tmp_path / "edited").write_text(json.dumps(document))
    assert main(["verify", str(tmp_path / "edited")]) == 1


@pytest.mark.parametrize("candidates", [50, 1000])
@pytest.mark.parametrize("caps", [{"upper": 0.1}, {"runs": 7, "replicates": False}])
def test_caps_still_hold_on_a_point_set_with_repeats(candidates, caps, tmp_path):
    sites = np.tile(np.random.default_rng(0).random((30, 2)), (2, 1))
    design = cd.optimal_design(cd.Polynomials(cd.PointSet(sites), 1), candidates=candidates, **caps)
    assert len(set(design.indices)) == len(design)
    assert np.array_equal(sites[design.indices], design.points)
    design.save(tmp_path / "design.json")
    assert cd.load(tmp_path / "design.json").certificate.holds


def test_a_mesh_that_overlaps_opens_whole_and_certifies_nothing(tmp_path):
    document = fixture("mesh")
    cells = document["space"]["domain"]["cells"]
    cells["data"] += [0, 1, 3]
    cells["shape"][0] += 1
    loaded = load_edited(document, tmp_path)
    assert loaded.points.tolist() == document["points"]
    assert "of the mesh overlap" in loaded.certificate.findings[0]
    anew = cd.quadrature(loaded.space, strict=False)
    assert not anew.certificate.holds
    assert not cd.prove(anew).holds


def test_a_huge_exponent_is_refused_before_its_products_are_listed(tmp_path):
    document = fixture("torus")
    document["claim"]["p"] = 10**6
    with pytest.raises(cd.TooLarge, match="products of 500000 functions"):
        load_edited(document, tmp_path)
