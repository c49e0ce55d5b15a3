from urllib.request import urlopen

import pytest
from django.contrib.auth.models import Permission, User
from django.contrib.contenttypes.models import ContentType
from django.db import IntegrityError, connection, transaction
from django.test import TestCase
from shop.models import Product

pytestmark = pytest.mark.adbc_cassette
twice = pytest.mark.parametrize("turn", range(2))


def names(alias="default"):
    return list(Product.objects.using(alias).order_by("id").values_list("name", flat=True))


@twice
@pytest.mark.django_db
def test_in_a_transaction(client, turn):
    assert Product.objects.create(name="jam").id == 2
    with pytest.raises(IntegrityError), transaction.atomic():
        Product.objects.create(name="tea")
    assert client.get("/").content == b"2"
    assert Permission.objects.filter(content_type=ContentType.objects.get_for_model(Product)).count() == 4


@twice
@pytest.mark.django_db(transaction=True, databases="__all__")
def test_with_real_commits(turn):
    assert Product.objects.create(name="jam").id == 2
    assert names("replica") == ["tea", "jam"]
    Product.objects.using("archive").create(name="old")
    assert names("archive") == ["old"]


@pytest.mark.adbc_cassette(volatile=["timestamp"])
def test_a_user(db):
    user = User.objects.create(username="ann")
    assert User.objects.get(username="ann").date_joined == user.date_joined


def test_the_url_fixture(request):
    family = connection.vendor.replace("postgresql", "postgres")
    assert f"/{connection.settings_dict['NAME']}_jw" in request.getfixturevalue(f"{family}_url")


def test_a_server(live_server):
    Product.objects.create(name="jam")
    with urlopen(live_server.url) as response:
        assert response.read() == b"2"


class TestClassData(TestCase):
    @classmethod
    def setUpTestData(cls):
        Product.objects.create(name="rye")

    def test_delete(self):
        assert Product.objects.filter(name="rye").delete()[0] == 1

    def test_read(self):
        assert names() == ["tea", "rye"]
