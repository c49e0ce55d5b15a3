"""The hooks of `selection.py`, on a small suite in a child pytest."""

from tests.support.servers import ROOT

SUITE = """
    import pytest
    from dbharness.servers.pool import ServerPool
    from tests.servers.toy import toy

    def test_plain(): pass
    def test_with_a_server(live_redis): assert False
    def test_with_a_child(pytester): assert False
    def test_hidden_server(tmp_path):
        ServerPool("local", tmp_path, tmp_path.name, {}, False, print).get(toy())
    def test_late_fixture(request): request.getfixturevalue("server_programs")
    def test_skips(): pytest.skip("needs luck")

    @pytest.mark.xfail
    def test_expected_failure(): assert False

    @pytest.mark.mariadb_only
    def test_on_mariadb(): pass

    @pytest.mark.mysql_only
    def test_on_mysql(): pass
"""


def test_quick_runs_omit_servers_and_ci_allows_no_skip(project):
    project.write("conftest.py", (ROOT / "tests" / "conftest.py").read_text())
    project.write("test_it.py", SUITE)
    project.write("test_skipped_module.py", "import pytest; pytest.importorskip('no_such_module')")
    quick = ("-m", "not server and not slow", "--continue-on-collection-errors")

    result = project.replay(*quick, plugins=["pytester"], env={"PYTHONPATH": str(ROOT), "CI": ""})
    result.assert_outcomes(passed=3, failed=1, errors=1, skipped=2, xfailed=1, deselected=3)
    result.stdout.fnmatch_lines(
        ["*This test needs a server*", "FAILED*test_hidden_server*", "ERROR*test_late_fixture*"]
    )

    result = project.replay(*quick, plugins=["pytester"], env={"PYTHONPATH": str(ROOT), "CI": "true"})
    result.assert_outcomes(passed=3, failed=2, errors=2, xfailed=1, deselected=3)
    result.stdout.fnmatch_lines(
        ["No test may skip in CI*no_such_module*", "No test may skip in CI*needs luck"]
    )
