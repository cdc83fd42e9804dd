"""The imputation methods. A line here puts a method in the command, the dashboard and the validation."""

from dataclasses import replace

from krimi_engine.core.arguments import check_choice
from krimi_engine.imputation.method import Method
from krimi_engine.imputation.methods import kriging, krimi, krimi_joint, mi, pspline, regression
from krimi_engine.imputation.options import Options

METHODS: dict[str, Method] = {
    "krimi-joint": krimi_joint.METHOD,
    "krimi": krimi.METHOD,
    "kriging": kriging.METHOD,
    "mi": mi.METHOD,
    "krimi-pspline": pspline.METHOD,
    "regression": regression.METHOD,
}
_SOME_METHODS_ONLY = frozenset().union(*(method.uses for method in METHODS.values()))


def method_named(name: str) -> Method:
    check_choice("method", name, tuple(METHODS))
    return METHODS[name]


def without_unused(options: Options) -> Options:
    """The options with whatever their method ignores at its default, so that equal runs compare equal."""
    unused = _SOME_METHODS_ONLY - method_named(options.method).uses
    return replace(options, **{name: getattr(Options(), name) for name in unused})
