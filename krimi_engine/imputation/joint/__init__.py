"""The joint model of all products: y_jr = b_j (a_g f_r + h_gr) + u_jr + ε_jr. See docs/joint-model.md."""
