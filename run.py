"""Run KriMI from a checkout. It needs only Python, and installs the rest into .venv.

python3 run.py [krimi arguments]         the dashboard, or any other krimi command
python3 run.py test [pytest arguments]   the tests
python3 run.py setup [extra ...]         only install, with extras such as lint or benchmark;
                                         --no-compile leaves the sampler to its first run
"""

import hashlib
import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import venv
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036 - an older Python has to get this far
    sys.exit(f"KriMI needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")

import tomllib

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
WINDOWS = os.name == "nt"
PROGRAMS = VENV / ("Scripts" if WINDOWS else "bin")
STAMP = VENV / "krimi-installed.json"
# The newest version of these may lack a wheel for an older system, and would then need a compiler.
_COMPILED = (
    "llvmlite matplotlib numba numpy pandas pyarrow pyogrio pyproj pyreadstat python-calamine scipy shapely"
)
_WHEELS_ONLY = [f"--only-binary={name}" for name in _COMPILED.split()]


def main(arguments: "list[str]") -> int:
    if arguments[:1] == ["setup"]:
        prepare(set(arguments[1:]) - {"--no-compile"}, compiling="--no-compile" not in arguments)
        return 0
    if arguments[:1] == ["test"]:
        prepare({"test"})
        return test(arguments[1:])
    prepare(set())
    return hand_over([program("krimi"), *arguments])


def program(name: str) -> str:
    return str(PROGRAMS / (f"{name}.exe" if WINDOWS else name))


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def succeeds(*command: str, quiet: bool = False) -> bool:
    """Installers write to standard error, which keeps standard output for KriMI's own."""
    output = subprocess.DEVNULL if quiet else sys.stderr
    try:
        return subprocess.run(command, cwd=ROOT, stdout=output, stderr=output).returncode == 0
    except OSError:
        return False


def prepare(extras: "set[str]", compiling: bool = True) -> None:
    """Install, unless the same requirements with these extras are installed already."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    known = set(settings["project"]["optional-dependencies"])
    if extras - known:
        sys.exit(
            f"There is no extra {', '.join(sorted(extras - known))}. Choose from {', '.join(sorted(known))}."
        )
    # An editable install points at this folder, so a moved checkout needs a new one.
    inputs = [str(ROOT), (ROOT / "requirements.txt").read_text("utf-8"), settings["project"]]
    digest = hashlib.sha256(json.dumps([*inputs, settings["tool"]["hatch"]]).encode()).hexdigest()
    if not succeeds(program("python"), "-c", "import tomllib", quiet=True):
        create_environment()
    installed_digest, installed_extras = read_stamp()
    if installed_digest == digest and extras <= installed_extras and Path(program("krimi")).exists():
        return
    wanted = sorted(extras | (installed_extras & known))
    STAMP.unlink(missing_ok=True)
    install(f".[{','.join(wanted)}]" if wanted else ".")
    if compiling:
        precompile()
    STAMP.write_text(json.dumps({"digest": digest, "extras": wanted}), "utf-8")


def read_stamp() -> "tuple[str, set[str]]":
    try:
        stamp = json.loads(STAMP.read_text("utf-8"))
        return stamp["digest"], set(stamp["extras"])
    except (OSError, ValueError, KeyError, TypeError):
        return "", set()


def create_environment() -> None:
    say(f"Creating {VENV}")
    try:
        # A stale environment is emptied, but no other folder of that name.
        venv.create(VENV, clear=(VENV / "pyvenv.cfg").exists(), symlinks=not WINDOWS)
    except (OSError, ValueError) as error:
        sys.exit(f"Cannot create {VENV}: {error}. Copy KriMI to a folder that you may write to.")


def install(target: str) -> None:
    say("Installing what KriMI needs. This takes a minute or two, and only when the requirements change.")
    python = program("python")
    pip = find_pip()
    if pip and has_own_index(pip):
        say("pip is set up with a package index of its own, which uv would ignore. Installing with pip.")
    else:
        if pip and not find_uv():
            succeeds(*pip, "install", "--quiet", "--only-binary", ":all:", "uv")
        uv = find_uv()
        if uv and succeeds(
            uv, "pip", "install", "--quiet", "--python", python, *_WHEELS_ONLY, "--editable", target
        ):
            return
        if pip:
            say("The fast installer uv did not work here. Installing with pip, which takes longer.")
    if not pip:
        sys.exit("This Python has no pip. On Debian or Ubuntu, run: sudo apt install python3-venv")
    if not succeeds(*pip, "install", "--quiet", "--prefer-binary", *_WHEELS_ONLY, "--editable", target):
        sys.exit(f"The installation failed; see above. {likely_cause(pip)}")


def precompile() -> None:
    """If this fails, the first run compiles the sampler, or shows the error."""
    succeeds(program("python"), "-m", "krimi_engine.cli.precompile")


def likely_cause(pip: "list[str]") -> str:
    if not succeeds(*pip, "index", "versions", "pip", quiet=True):
        return "The package index does not answer. Check the network or proxy, and run this command again."
    return (
        f"The package index answers, so a library may lack a ready-made build for {platform.platform()} with "
        f"Python {platform.python_version()}. KriMI supports 64-bit Windows, Linux, and macOS "
        "from version 13."
    )


def find_pip() -> "list[str] | None":
    """A pip that installs into the environment. Debian's Python comes without ensurepip."""
    own = [program("python"), "-m", "pip", "--disable-pip-version-check"]
    outer = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--python", program("python")]
    if succeeds(*own, "--version", quiet=True) or succeeds(program("python"), "-m", "ensurepip", quiet=True):
        return own
    return outer if succeeds(*outer, "--version", quiet=True) else None


def find_uv() -> "str | None":
    return shutil.which("uv", path=PROGRAMS) or shutil.which("uv")


def has_own_index(pip: "list[str]") -> bool:
    settings = subprocess.run([*pip, "config", "list"], capture_output=True).stdout
    return b".index-url=" in settings or b".no-index=" in settings


def test(arguments: "list[str]") -> int:
    # Two workers share the cores, and threads inside numpy would only get in their way.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if folder := os.environ.get("KRIMI_EXTERNAL_DATA"):
        os.environ["KRIMI_EXTERNAL_DATA"] = str(Path(folder).resolve())
    os.chdir(ROOT)
    if "--quick" in arguments:
        arguments = ["-m", "not slow", *(argument for argument in arguments if argument != "--quick")]
    # A third worker computes while the browser's two wait for their pages.
    return hand_over([program("python"), "-m", "pytest", "-n", "3", "--dist", "loadgroup", *arguments])


def hand_over(command: "list[str]") -> int:
    """Let the program take this one's place, so that Ctrl+C and its exit status are its own."""
    if not WINDOWS:
        os.execv(command[0], command)
    with subprocess.Popen(command) as child:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return child.wait()


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
