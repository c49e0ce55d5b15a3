from tests.support.programs import needs_mysqlclient


@needs_mysqlclient
def test_a_connection_that_the_application_keeps_survives_its_open_transaction(project):
    project.uses("mysql").write("schema.sql", "CREATE TABLE t (n int); INSERT INTO t VALUES (1);")
    project.write(
        "test_it.py",
        """
        import MySQLdb, pymysql, pytest
        from dbharness import MYSQL_CONFIG

        MYSQL_CONFIG.configure(databases=["kept_connections"], migrate="schema.sql")
        KEPT = [driver.connect(database="kept_connections") for driver in (pymysql, MySQLdb)]

        @pytest.mark.parametrize("last", ["SELECT n FROM t", "INSERT INTO t VALUES (3)", "DO 1"])
        @pytest.mark.parametrize("connection", KEPT)
        def test_it(connection, last):
            cursor = connection.cursor()
            cursor.execute("SELECT n FROM t")
            assert cursor.fetchall() == ((1,),)
            cursor.execute("INSERT INTO t VALUES (2)")
            connection.commit()
            cursor.execute(last)
        """,
    )
    result = project.run()
    result.assert_outcomes(passed=6)
    result.stdout.fnmatch_lines(["*test_it?connection0-INSERT*uncommitted writes*"])
