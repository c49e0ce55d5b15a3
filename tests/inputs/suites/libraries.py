"""Libraries that make random values or change the clock."""

import datetime
import time

import bcrypt
import factory
import factory.fuzzy
import faker
import freezegun
import numpy
import pytest
import redis
import time_machine
import uuid_utils
import uuid_utils.compat
from cryptography.fernet import Fernet
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from hypothesis import given, settings
from hypothesis import strategies as st

FAKE = faker.Faker()


class UserFactory(factory.DictFactory):
    number = factory.Sequence(int)
    name = factory.Faker("name")
    age = factory.fuzzy.FuzzyInteger(0, 10**6)


@pytest.fixture(scope="session")
def first_users():
    return UserFactory.create_batch(2)


def test_factory_beside_a_fixture(first_users, send):
    user = UserFactory()
    assert [each["number"] for each in (*first_users, user)] == [0, 1, 2]
    send(first_users, user)


def test_factory_alone(send):
    send(UserFactory(), UserFactory(), FAKE.email(), FAKE.date_time_this_year())


def test_fakers_fixture(faker, send):
    send(faker.name(), faker.uuid4())


def test_numpy(send):
    send(numpy.random.rand(), numpy.random.default_rng().random())


def test_values_made_in_rust(send):
    hashed = bcrypt.hashpw(b"password", bcrypt.gensalt(4))
    assert bcrypt.checkpw(b"password", hashed)
    ids = [uuid_utils.uuid7(), uuid_utils.uuid7(), uuid_utils.compat.uuid7()]
    assert [each.int for each in ids] == sorted(each.int for each in ids)
    assert [each.version for each in (*ids, uuid_utils.uuid4())] == [7, 7, 7, 4]
    send(hashed, *ids, uuid_utils.uuid4(), uuid_utils.compat.uuid4())


def test_keys(send):
    send(
        Fernet(Fernet.generate_key()).encrypt(b"text"),
        AESGCM.generate_key(128),
        ed25519.Ed25519PrivateKey.generate().private_bytes_raw(),
        ec.generate_private_key(ec.SECP256R1()).private_numbers().private_value,
    )
    key = rsa.generate_private_key(65537, 1024)
    assert key.key_size == 1024
    send(key.public_key().public_numbers().n)


def test_freezegun(send):
    before = datetime.datetime.now()
    with freezegun.freeze_time("2020-02-03 04:05:06"):
        assert datetime.datetime.now() == datetime.datetime(2020, 2, 3, 4, 5, 6)
        assert time.monotonic() == time.monotonic()
        send(time.time())
    with freezegun.freeze_time("2020-02-03", tick=True):
        assert datetime.datetime.now() < datetime.datetime.now()
        send(datetime.datetime.now())
    with freezegun.freeze_time():
        send(datetime.datetime.now())
    assert datetime.datetime.now() > before
    send(datetime.datetime.now(), time.monotonic())


def test_time_machine(send):
    with time_machine.travel(1_000_000_000, tick=False) as traveller:
        assert time.time() == 1_000_000_000
        traveller.shift(5)
        send(time.time())
    with time_machine.travel(1_000_000_000):
        assert 1_000_000_000 <= time.time() < time.time() < 1_000_000_001
        send(time.time())
    with time_machine.travel(datetime.timedelta(days=1)):
        send(time.time())
    send(time.time())


@settings(max_examples=15, deadline=None)
@given(st.integers(), st.text("abc"))
def test_hypothesis(number, text):
    redis.Redis().set(text, number)
