"""Write a project and run pytest on it in a child process, as a user would."""

import os
import re
import shutil
import textwrap
from unittest import mock

import pytest

_SITE = os.path.join(os.path.dirname(__file__), "child_site")


_SECTION = re.compile(r"=+ (.+?) =+")
_TEST_HEADING = re.compile(r"_+ (.*[^_ ].*?) _+")


def broken_tests(output):
    """Return a line for each test that failed or erred in pytest's `output`, with its first error line.

    The tracebacks are read first, since the short summary cuts its messages to the terminal's width.
    """
    section, headings, summary = "", [], []
    for line in output:
        if match := _SECTION.fullmatch(line):
            section = match[1]
        elif section == "short test summary info" and line.startswith(("FAILED ", "ERROR ")):
            summary.append(line)
        elif section in ("FAILURES", "ERRORS"):
            if match := _TEST_HEADING.fullmatch(line):
                headings.append([match[1], ""])
            elif headings and not headings[-1][1] and line.startswith("E "):
                headings[-1][1] = line[1:].strip()
    return [f"{test}: {error}" for test, error in headings] or summary


class ProjectResult(pytest.RunResult):
    """The result of a child pytest. Its assertions name the inner tests that broke."""

    def assert_outcomes(self, *args, **expected):
        __tracebackhide__ = True
        try:
            super().assert_outcomes(*args, **expected)
        except (AssertionError, ValueError) as error:  # A ValueError means that there was no summary.
            raise AssertionError(f"{self.explain()}\n{error}") from None

    def assert_passed(self):
        """Check that the run ended with status 0."""
        __tracebackhide__ = True
        assert self.ret == 0, self.explain()

    def explain(self):
        """Say which inner tests broke. If none did, give the end of the output."""
        if broken := broken_tests(self.outlines):
            return "\n  ".join(["These inner tests failed or erred:", *broken])
        last_lines = [*self.outlines[-3:], *self.errlines[-10:]]
        return "\n  ".join([f"The inner run ended with status {self.ret}:", *last_lines])


class Project:
    def __init__(self, pytester, servers):
        self.pytester = pytester
        self.path = pytester.path
        self._servers = servers
        self._families = ()
        self.ini()

    def uses(self, *families):
        """Name the families whose servers `run` offers through `DBHARNESS_<FAMILY>_URL`."""
        self._families = families
        return self

    def write(self, name, text):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        # Cached bytecode goes by size and by the second, which a quick rewrite need not change.
        shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)
        return path

    def ini(self, **settings):
        self.write("pytest.ini", "[pytest]\n" + "".join(f"{k} = {v}\n" for k, v in settings.items()))

    def run(self, *args, env=None, plugins=(), timeout=240):
        """Run with the servers on offer. Only the harness, xdist (for `-n`) and `plugins` are loaded."""
        urls = {f"DBHARNESS_{name.upper()}_URL": self._servers.get(name).url for name in self._families}
        return self._pytest(args, {"DBHARNESS_SERVERS": "url", **urls, **(env or {})}, plugins, timeout)

    def record(self, *args, **how):
        return self.run("--adbc-record=all", *args, **how)

    def replay(self, *args, env=None, plugins=(), timeout=240):
        """Run with no server on offer."""
        return self._pytest(("--db-servers=none", *args), env or {}, plugins, timeout)

    def cassettes(self):
        """The content of every cassette file, by its path below the cassette directory."""
        root = self.path / "tests" / "cassettes"
        return {p.relative_to(root).as_posix(): p.read_bytes() for p in root.rglob("*") if p.is_file()}

    def _pytest(self, args, env, plugins, timeout):
        parallel = any(str(arg).startswith(("-n", "--tx", "--dist")) for arg in args)
        loaded = ["dbharness", *(["xdist"] if parallel else []), *plugins]
        if not any(str(arg).startswith("--tx") for arg in args):  # Such workers have their own PYTHONPATH.
            loaded.insert(0, "quick_start")
        path = os.pathsep.join(filter(None, [env.get("PYTHONPATH", os.environ.get("PYTHONPATH")), _SITE]))
        with mock.patch.dict(os.environ, {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **env, "PYTHONPATH": path}):
            result = self.pytester.runpytest_subprocess(*(f"-p{p}" for p in loaded), *args, timeout=timeout)
        return ProjectResult(result.ret, result.outlines, result.errlines, result.duration)
