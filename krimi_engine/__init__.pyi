from .api.imputing import impute as impute
from .api.loading import demo as demo
from .api.loading import load as load
from .api.validating import validate as validate
from .core.errors import InputError as InputError
from .core.version import __version__ as __version__
from .reporting.results.imputed import Result as Result
from .reporting.results.validated import ValidationResult as ValidationResult
