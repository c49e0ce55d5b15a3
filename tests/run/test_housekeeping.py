"""`migrate` and `prepare` that use the application's own engine, Redis client and threads."""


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
