import pytest
import sqlalchemy as sa
from sqlalchemy import orm


class Base(orm.DeclarativeBase):
    pass


class Book(Base):
    __tablename__ = "books"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    title: orm.Mapped[str]
    copies: orm.Mapped[int] = orm.mapped_column(server_default="1")


def test_orm_with_savepoints(on_engine):
    def work(connection):
        with orm.Session(connection) as session:
            session.add(book := Book(title="Nana"))
            session.flush()
            with pytest.raises(sa.exc.IntegrityError), session.begin_nested():
                session.add(Book(title="Kim"))
            with session.begin_nested():
                session.get(Book, 1).copies = 9
            session.commit()
            return book.id, book.copies, session.scalar(sa.select(sa.func.sum(Book.copies)))

    assert on_engine(work) == (3, 1, 15)


def test_reflection(on_engine):
    def work(connection):
        metadata = sa.MetaData()
        metadata.reflect(connection)
        assert not sa.inspect(connection).has_table("nothing")
        return metadata.tables

    tables = on_engine(work)
    assert sorted(tables) == ["books", "loans"]
    assert tables["books"].c.title.type.length == 40
    assert tables["loans"].c.book_id.references(tables["books"].c.id)


def test_an_isolation_level_is_set_and_restored(on_engine):
    def serializable(connection):
        connection = connection.execution_options(isolation_level="SERIALIZABLE")
        return connection.get_isolation_level(), connection.scalar(sa.select(sa.func.count(Book.id)))

    assert on_engine(serializable) == ("SERIALIZABLE", 2)
    assert on_engine(sa.Connection.get_isolation_level) == "REPEATABLE READ"


def test_autocommit(on_engine):
    on_engine(lambda c: c.execution_options(isolation_level="AUTOCOMMIT").execute(sa.delete(Book)))
    assert on_engine(lambda connection: connection.scalar(sa.select(sa.func.count(Book.id)))) == 0


def test_the_connect_hook_has_run(on_engine):
    assert on_engine(lambda connection: connection.scalar(sa.text("SELECT HOUR(FROM_UNIXTIME(3600))"))) == 10


def test_a_setting_that_is_put_back_leaves_no_trace(on_engine):
    def work(connection):
        connection.exec_driver_sql("SET foreign_key_checks = 0")
        added = connection.exec_driver_sql("INSERT INTO loans VALUES (1, 99)").rowcount
        connection.exec_driver_sql("SET foreign_key_checks = 1")
        return added

    assert on_engine(work) == 1


class TestSharedFixture:
    @pytest.fixture(scope="class")
    @classmethod
    def shelved(cls, engines):
        with engines["pymysql"].begin() as connection:
            connection.execute(sa.insert(Book).values(id=70, title="Shared"))
        return 70

    def test_sees_its_row(self, shelved, on_engine):
        assert on_engine(lambda c: c.scalar(sa.select(Book.title).where(Book.id == shelved))) == "Shared"
