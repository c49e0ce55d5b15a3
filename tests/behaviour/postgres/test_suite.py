from tests.behaviour.ways import Ways
from tests.support.outcomes import assert_tests


class TestPostgres(Ways):
    family = "postgres"
    imports = "asyncpg,pg8000.native,psycopg_pool,psycopg2.extras,sqlalchemy.orm,sqlalchemy.ext.asyncio"
    readable = (
        'INSERT INTO pets (name, owner_id) VALUES ($1, $2)\n--? ["rex", 1]\n',
        '"-1200.050"',
        "{{pid}}",
    )
    never_stored = r"SCRAM|password|_jw\d|__asyncpg_|_pg3_|sa_savepoint"

    def test_a_ping_needs_no_recording_and_a_tests_own_select_does(self, project):
        self.copy(project, "changes", "check_pings.py").uses("postgres")
        for query in ("2", "3"):
            assert_tests(project.record(f"tests/test_pings.py::test_it[SELECT {query}]"), passed=1)
        result = project.replay()
        assert_tests(result, passed=2, failed=["test_it[SELECT 1]"])

    def test_volatile_and_secret_values(self, project):
        self.copy(project, "changes", "check_private.py").uses("postgres")
        options = ["-odb_volatile=uuid timestamp", "-oadbc_scrub_keys=token", "-oadbc_scrub_result_keys=pin"]
        assert_tests(project.record(*options), passed=4)
        assert_tests(project.replay(*options), passed=4)
        assert not [
            name for name, text in project.cassettes().items() if b"hush-" in text or b"86421" in text
        ]
