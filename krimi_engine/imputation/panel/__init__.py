"""Joint KriMI over several periods. `model` states the model."""
