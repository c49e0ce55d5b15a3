from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

PG_CONFIG.configure(databases=["volatile"], migrate="postgres.sql")
MYSQL_CONFIG.configure(databases=["volatile"], migrate="mysql.sql")
REDIS_CONFIG.configure()
