"""The mark on simulated prices."""

from krimi_engine.core.messages import Message

SIMULATED = Message("Simulated prices: these figures show how the methods work, not real price levels.")
