"""Download one suite, make its environment, and run pytest in it.

A suite has one folder, which is kept between runs:

    download/           the source distribution
    venv/               the environment, with this checkout installed as editable
    source/             the unpacked source and our set-up files; live runs and recordings are made here
    copy/               a copy of source/, made anew for replays; bugs are planted here
    copy-dependencies/  copies of the installed packages in which a bug is planted
    first-recording/    the cassettes as they were before the second recording
    logs/               for each run, its command and output (.log) and its outcomes (.json)

The application is not installed. Python imports it from the folder in which pytest runs.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from suites.catalog import PROJECTS, Suite, SuiteError
from suites.figures import Outcomes

CHECKOUT = Path(__file__).resolve().parents[1]
PYTEST = "pytest==9.2.0"
SETTINGS = ["-o", "db_cassettes=all", "-o", "db_deterministic=true"]
RUN_TIMEOUT = 1800  # Seconds.
# Variables that start like this would change how a suite runs, or lead it to another server.
REMOVED_VARIABLES = (
    "PYTHONHASHSEED",
    "PYTHONDONTWRITEBYTECODE",
    "PYTHONPATH",
    "PYTEST_",
    "PG",
    "DJANGO_",
    "DATABASE_URL",
)


class Workspace:
    def __init__(self, suite: Suite, work: Path, extra_arguments: list[str]) -> None:
        self.suite = suite
        self.extra_arguments = extra_arguments
        self.root = work / suite.name
        self.source = self.root / "source"
        self.cassettes = self.source / "tests" / "cassettes"
        self.copy = self.root / "copy"
        self.copied_packages = self.root / "copy-dependencies" / "site-packages"
        self.logs = self.root / "logs"
        self.venv = self.root / "venv"
        self.python = self.venv / "bin" / "python"

    def prepare(self) -> None:
        """Bring the folder up to date. This is quick when it already is."""
        self.logs.mkdir(parents=True, exist_ok=True)
        self._unpack()
        ignored = shutil.ignore_patterns("suite.toml", "__pycache__")
        shutil.copytree(PROJECTS / self.suite.name, self.source, ignore=ignored, dirs_exist_ok=True)
        shutil.copy(Path(__file__).with_name("suites_plugin.py"), self.source)
        uv = find_uv()
        if not self.python.exists():
            run_tool(uv, "venv", "--quiet", "--clear", "--python", sys.executable, self.venv)
        # If the environment has another checkout of dbharness, uv replaces it with this one.
        requirements = ["--editable", str(CHECKOUT), PYTEST, *self.suite.requirements]
        run_tool(uv, "pip", "install", "--quiet", "--python", self.python, *requirements)

    def _unpack(self) -> None:
        release = f"{self.suite.package}=={self.suite.version}"
        marker = self.source / ".unpacked"
        if marker.exists() and marker.read_text() == release:
            return
        download = self.root / "download"
        pattern = f"*-{self.suite.version}.tar.gz"
        if not any(download.glob(pattern)):
            options = ["--quiet", "--no-deps", "--no-binary", self.suite.package, "--dest", str(download)]
            run_tool(sys.executable, "-m", "pip", "download", *options, release)
        archive = next(download.glob(pattern), None)
        if archive is None:
            raise SuiteError(f"pip left no {pattern} in {download}. Check the version in suite.toml.")
        remove_folder(self.source)
        self.source.mkdir()
        run_tool("tar", "-xzf", archive, "--no-same-owner", "--strip-components=1", "-C", self.source)
        marker.write_text(release)

    def make_copy(self) -> None:
        remove_folder(self.copy)
        remove_folder(self.copied_packages)
        # pytest's cached bytecode holds the path of the original file.
        shutil.copytree(self.source, self.copy, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))

    def copied_file(self, name: str) -> Path:
        """Return the file that a replay imports, and that may be changed.

        If the file is a dependency's, its package is copied to a folder that replays have on PYTHONPATH.
        """
        if (self.copy / name).exists():
            return self.copy / name
        if not (self.copied_packages / name).exists():
            site_packages = next(self.venv.glob("lib/*/site-packages"))
            if not (site_packages / name).exists():
                raise SuiteError(f"{name} is neither in {self.source} nor in {site_packages}.")
            package = Path(name).parts[0]
            shutil.copytree(site_packages / package, self.copied_packages / package)
        return self.copied_packages / name

    def run_on_server(self, name: str, mode: str) -> Outcomes:
        return self._run_pytest(
            name, self.source, {"TZ": "UTC"}, [f"--adbc-record={mode}", *self.suite.tests]
        )

    def replay(self, name: str, arguments: list[str]) -> Outcomes:
        """Replay with no server, in another folder and another time zone than the recording's."""
        variables = {"TZ": "Asia/Tokyo"}
        if self.copied_packages.exists():
            variables["PYTHONPATH"] = str(self.copied_packages)
        return self._run_pytest(name, self.copy, variables, ["--db-servers=none", *arguments])

    def _run_pytest(
        self, name: str, folder: Path, variables: dict[str, str], arguments: list[str]
    ) -> Outcomes:
        log, report = self.logs / f"{name}.log", self.logs / f"{name}.json"
        report.unlink(missing_ok=True)
        command = [str(self.python), "-m", "pytest", "-p", "suites_plugin", f"--suites-report={report}"]
        command += ["--tb=short", *SETTINGS, *self.suite.options, *arguments, *self.extra_arguments]
        env = {key: value for key, value in os.environ.items() if not key.startswith(REMOVED_VARIABLES)}
        assignments = [f"{key}={value}" for key, value in variables.items()]
        with log.open("w", encoding="utf-8") as output:
            print(
                shlex.join(["cd", str(folder)]),
                "&&",
                shlex.join(["env", *assignments, *command]),
                file=output,
            )
            output.flush()
            try:
                status = subprocess.run(
                    command,
                    cwd=folder,
                    env=env | variables,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                    timeout=RUN_TIMEOUT,
                ).returncode
            except subprocess.TimeoutExpired:
                raise SuiteError(f"The {name} run did not end in {RUN_TIMEOUT} s. See {log}") from None
        # 1 means that tests failed. Any higher status means that pytest did not run them all.
        if status not in (0, 1) or not report.exists():
            report.unlink(missing_ok=True)
            raise SuiteError(f"The {name} run ended with status {status}. See {log}")
        return Outcomes.read(report)


def find_uv() -> str:
    uv = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
    if uv is None:
        raise SuiteError("uv is not installed. Run `make setup`, and use the Python in .venv.")
    return uv


def run_tool(*command: str | Path) -> None:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode != 0:
        raise SuiteError(f"`{shlex.join(words)}` failed:\n{done.stderr.strip()}")


def remove_folder(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
