"""The models that fill the gaps. `interface` says what each of them is given, and what it returns."""
