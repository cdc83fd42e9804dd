"""The model of one product, y = Xβ + Zγ + ε, on which the five methods of the thesis rest."""
