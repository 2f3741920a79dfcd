"""Installs the project into a fresh environment outside the checkout, and runs every command there.

Usage: python -m tests.check_install wheel|sdist|git [PIP ARGUMENTS...]
Further arguments can pin dependencies, as in numpy==2.0.0.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from tests.command_runs import RUNS, write_inputs

ROOT = Path(__file__).resolve().parent.parent
DATA_SUFFIXES = (".cu", ".html", ".typed", ".pyi")
WHERE = "import gpuphylo; print(gpuphylo.__path__[0])"
NOT_PASSED_ON = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")


def data_files(package):
    return sorted(p.relative_to(package) for p in package.rglob("*") if p.suffix in DATA_SUFFIXES)


def share_compiled_kernels(site_packages):
    """Saves compiling everything again. A kernel loads only if the installed source is the same."""
    for package in ("gpuphylo", "cpu_fallback"):
        for kernel in (ROOT / package).rglob("*.nbc"):
            target = site_packages / kernel.relative_to(ROOT)
            if target.parent.parent.is_dir() and not target.exists():
                target.parent.mkdir(exist_ok=True)
                shutil.copy(kernel, target)


def main(kind, *pip_arguments):
    with tempfile.TemporaryDirectory() as scratch:

        def run(*words):
            settings = {key: value for key, value in os.environ.items() if key not in NOT_PASSED_ON}
            done = subprocess.run(words, cwd=scratch, env=settings, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{words} failed:\n{done.stdout}{done.stderr}")
            return done.stdout

        source = f"git+{ROOT.as_uri()}"
        if kind != "git":
            # This builds the wheel from the sdist, and so checks both.
            run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
            (source,) = Path(scratch, "dist").glob("*.whl" if kind == "wheel" else "*.tar.gz")
        venv.create(Path(scratch, "env"), symlinks=os.name != "nt")
        programs = Path(scratch, "env", "Scripts" if os.name == "nt" else "bin")
        pip = (sys.executable, "-m", "pip", "--python", programs / Path(sys.executable).name)
        run(*pip, "install", "--no-compile", source, *pip_arguments)
        installed = Path(run(programs / "python", "-c", WHERE).strip())
        assert "site-packages" in installed.parts
        assert data_files(installed) == data_files(ROOT / "gpuphylo")
        run(programs / "gpuphylo", "simulate")
        assert list(installed.rglob("*.nbc")), "the installed package cached no kernel"
        share_compiled_kernels(installed.parent)
        write_inputs(Path(scratch))
        for command, variants in RUNS.items():
            for words in variants:
                printed = run(programs / "gpuphylo", command, *words.split())
                _, _, output = words.partition("-o ")
                assert Path(scratch, output).read_bytes() if output else printed, command
        versions = [
            line
            for line in run(*pip, "freeze").split()
            if line.startswith(("num", "scipy", "matp"))
        ]
        print(f"Every command runs from the {kind} install, with {', '.join(versions)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
