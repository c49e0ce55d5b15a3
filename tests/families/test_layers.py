"""The baseline and its layers, with no server."""

from dbharness.families.layers import MappingBaseline


def test_an_older_layer_can_be_removed_before_a_newer_one():
    baseline = MappingBaseline({"seed": 1, "other": 1})
    older = baseline.add_difference({"seed": 2})
    newer = baseline.add_difference({"seed": 2, "new": 3})
    assert baseline.content == {"seed": 2, "new": 3}
    baseline.remove(older)
    assert baseline.content == {"seed": 1, "other": 1, "new": 3}
    baseline.remove(newer)
    assert baseline.content == {"seed": 1, "other": 1}


def test_unchanged_content_adds_no_layer():
    baseline = MappingBaseline({"seed": 1})
    assert baseline.add_difference({"seed": 1}) is None
    assert baseline.layers == []


def test_the_layers_stay_on_a_new_base():
    baseline = MappingBaseline({"seed": 1})
    baseline.add_difference({"seed": 1, "new": 2})
    baseline.set_base({"seed": 5})
    assert baseline.content == {"seed": 5, "new": 2}
