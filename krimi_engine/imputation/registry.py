"""The imputation methods by name."""

from dataclasses import replace
from importlib import import_module

from krimi_engine.core.arguments import check_choice
from krimi_engine.core.spelling import Setting
from krimi_engine.imputation import methods
from krimi_engine.imputation.method import Method
from krimi_engine.imputation.options import Options

METHODS: dict[str, Method] = {
    name: import_module(f"{methods.__name__}.{file}").METHOD for name, file in methods.METHOD_FILES.items()
}
_SOME_METHODS_ONLY = frozenset().union(*(method.uses for method in METHODS.values()))


def method_named(name: str) -> Method:
    check_choice(Setting("method"), name, tuple(METHODS))
    return METHODS[name]


def without_unused(options: Options) -> Options:
    """With the defaults for all that does not matter to their method."""
    unused = _SOME_METHODS_ONLY - method_named(options.method).uses
    return replace(options, **{name: getattr(Options, name) for name in unused})
