"""What the project under test and the tests around it share."""

import os
import pathlib
import time
from contextlib import closing
from urllib.parse import urlsplit

import psycopg
import pymysql
import redis


def pause(place):
    if os.environ.get("PAUSE") == place:
        pathlib.Path("paused").touch()
        while not os.path.exists("go"):
            time.sleep(0.05)


def ask(url, *command):
    if url.startswith("redis"):
        with redis.Redis.from_url(url, decode_responses=True) as client:
            return client.execute_command(*command)
    if url.startswith("postgres"):
        connection = psycopg.connect(url, autocommit=True)
    else:
        at = urlsplit(url)
        login = {"user": at.username, "password": at.password, "database": at.path[1:] or None}
        connection = pymysql.connect(host=at.hostname, port=at.port, autocommit=True, **login)
    with closing(connection), connection.cursor() as cursor:
        cursor.execute(*command)
        return [row[0] for row in cursor.fetchall()] if cursor.description else None
