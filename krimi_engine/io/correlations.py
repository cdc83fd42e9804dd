"""The correlation functions as users choose them."""

from krimi_engine.core.messages import Message, verbatim

CORRELATION_LABELS = {
    "exponential": Message("Exponential"),
    "gaussian": Message("Gaussian"),
    "spherical": Message("Spherical"),
    "powered-exponential": Message("Powered exponential"),
    "matern": verbatim("Matérn"),
}
