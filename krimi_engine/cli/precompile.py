"""`python -m krimi_engine.cli.precompile` compiles the joint model's sampler, so that no first run has to."""

from krimi_engine.datasets.bavaria import demo
from krimi_engine.imputation.options import Options
from krimi_engine.imputation.run import run_imputation

if __name__ == "__main__":
    run_imputation(demo(), Options(m=2))
