import pytest
import sqlalchemy as sa
from sqlalchemy import orm


class Base(orm.DeclarativeBase):
    pass


class Pet(Base):
    __tablename__ = "pets"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    name: orm.Mapped[str]
    owner_id: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey("owners.id"))


class Owner(Base):
    __tablename__ = "owners"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    name: orm.Mapped[str]
    mood = orm.mapped_column(sa.Enum("sad", "fine", "glad", name="mood"))
    pets: orm.Mapped[list[Pet]] = orm.relationship(order_by=Pet.id)


def test_orm(on_engine):
    @on_engine
    def _(connection):
        with orm.Session(connection) as session:
            session.add(Owner(name="cy", mood="fine", pets=[Pet(name="rex"), Pet(name="tom")]))
            with pytest.raises(sa.exc.IntegrityError), session.begin_nested():
                session.add(Owner(name="ada"))
            session.commit()
            owner = session.scalars(sa.select(Owner).where(Owner.mood == "fine")).one()
            assert (owner.id, [pet.name for pet in owner.pets]) == (3, ["rex", "tom"])


def test_core_with_isolation_and_streaming(on_engine):
    @on_engine
    def _(connection):
        connection.execution_options(isolation_level="REPEATABLE READ")
        connection.execute(sa.insert(Pet), [{"name": name, "owner_id": 1} for name in "abc"])
        assert connection.get_isolation_level() == "REPEATABLE READ"
        names = sa.select(Pet.name).where(Pet.id > 0).order_by(Pet.id).execution_options(yield_per=2)
        assert list(connection.scalars(names)) == ["a", "b", "c"]
        connection.commit()

    @on_engine
    def _(connection):
        assert connection.scalar(sa.select(sa.func.count()).select_from(Pet)) == 3


def test_reflection(on_engine):
    @on_engine
    def _(connection):
        pets = sa.Table("pets", sa.MetaData(), autoload_with=connection)
        assert (pets.comment, pets.c.name.type.length) == ("who lives here", 20)
        assert [column.name for column in pets.primary_key] == ["id"]
        assert pets.metadata.tables["owners"].c.mood.type.enums == ["sad", "fine", "glad"]
