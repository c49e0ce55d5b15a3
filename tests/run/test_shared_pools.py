"""The application's engine and Redis client, when callbacks and live tests use them too."""


def test_callbacks_share_no_connection_with_the_tests(project):
    project.uses("postgres", "redis").write(
        "conftest.py",
        """
        from concurrent.futures import ThreadPoolExecutor
        import redis, sqlalchemy
        from dbharness import PG_CONFIG, REDIS_CONFIG

        engine = sqlalchemy.create_engine("postgresql+psycopg://localhost:1/housekeeping")
        cache = redis.Redis(port=1)

        def sql(text):
            with engine.begin() as connection:
                result = connection.exec_driver_sql(text)
                return result.returns_rows and result.scalar()

        def migrate(name, url):
            with ThreadPoolExecutor() as threads:
                threads.submit(sql, "CREATE TABLE t (v int)").result(60)

        PG_CONFIG.configure(databases=["replaced"])
        PG_CONFIG.configure(databases=["housekeeping"], migrate=migrate, prepare=lambda _: sql("TRUNCATE t"))
        REDIS_CONFIG.configure(prepare=lambda name: cache.set("n", 10))
        """,
    )
    project.write(
        "test_it.py",
        """
        import psycopg, pytest
        from conftest import cache, sql
        from dbharness import ConfigError

        @pytest.mark.adbc_cassette
        @pytest.mark.parametrize("n", range(3))
        def test_it(n):
            sql(f"INSERT INTO t VALUES ({n})")
            assert (sql("SELECT count(*) FROM t"), cache.incr("n")) == (1, 11)

        def test_a_name_that_is_no_longer_configured_does_not_reach_the_real_database():
            with pytest.raises(ConfigError, match="later configure"):
                psycopg.connect("postgresql://localhost:1/replaced")
        """,
    )
    project.record().assert_outcomes(passed=4)
    project.replay().assert_outcomes(passed=4)


def test_a_live_tests_connection_to_its_own_server_does_not_hide_a_later_tests_traffic(project):
    project.uses("postgres", "redis").write(
        "test_it.py",
        """
        import os, pytest, redis, sqlalchemy

        url = os.environ.get("DBHARNESS_POSTGRES_URL", "postgresql://localhost:1/postgres")
        engine = sqlalchemy.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
        cache = redis.Redis.from_url(os.environ.get("DBHARNESS_REDIS_URL", "redis://localhost:1"))

        @pytest.mark.parametrize(
            "n",
            [pytest.param(2, marks=pytest.mark.db_live), pytest.param(3, marks=pytest.mark.adbc_cassette)],
        )
        def test_it(n):
            with engine.connect() as connection:
                assert connection.exec_driver_sql(f"SELECT {n}").scalar() == n
            assert cache.echo(n) == b"%d" % n
        """,
    )
    project.record().assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=1, skipped=1)
