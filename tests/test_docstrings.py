"""The public interface is described in its docstrings, and the reference page is made of them."""

import inspect
import runpy
from types import SimpleNamespace

import pytest
from support import REPOSITORY

reference = SimpleNamespace(**runpy.run_path(str(REPOSITORY / "scripts" / "python_reference.py")))
PUBLIC = reference.public()


def gaps(thing):
    described = reference.described(thing)
    names = [each.name for each in reference.parameters(thing)]
    yield from (f"{name} is not described" for name in names if not described.get(name))
    known = {*names, *reference.PRIVATE_ARGUMENTS}
    yield from (f"{name} is no parameter" for name in described if name not in known)
    if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("):
        yield "no docstring"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_every_answer_is_described(name):
    thing = PUBLIC[name]
    methods = filter(inspect.isfunction, reference.members(thing).values())
    assert [(each.__name__, gap) for each in (thing, *methods) for gap in gaps(each)] == []
    assert inspect.isclass(thing) or "Returns" in reference.sections(thing)


def test_a_gap_is_noticed():
    def function(mass, length):
        """A beam.

        Parameters
        ----------
        mass, width
            In kg and m.
        """

    assert list(gaps(function)) == ["length is not described", "width is no parameter"]


def test_the_reference_page_is_up_to_date():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run scripts/python_reference.py"
