"""Calls a function of shop.models. Usage: manage.py PORT DATABASE COMMAND."""

import sys
from importlib import import_module

import django
from django.conf import settings

port, database, command = sys.argv[1:]
settings.configure(
    INSTALLED_APPS=["django.contrib.contenttypes", "shop"],
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    DATABASES={
        "default": {
            "ENGINE": "django.db.backends.postgresql",
            "HOST": "127.0.0.1",
            "PORT": port,
            "USER": "postgres",
            "NAME": database,
        }
    },
)
django.setup()
getattr(import_module("shop.models"), command)()
