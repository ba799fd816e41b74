"""The manage.py of a project whose settings hold secrets."""

import os

from django.conf import settings
from django.core.management import execute_from_command_line


class Router:
    def db_for_write(self, model: type, **hints: object) -> str:
        return "reports" if model.__name__ == "Report" else "default"


database = {
    "ENGINE": "django.db.backends.postgresql",
    "HOST": "127.0.0.1",
    "PORT": os.environ["DB_PORT"],
    "USER": "postgres",
    "PASSWORD": "s3cret",
    "NAME": os.environ["DB_NAME"],
}
settings.configure(
    SECRET_KEY="s3cret",
    INSTALLED_APPS=["django.contrib.contenttypes", "blog"],
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
    DATABASES={"default": database, "reports": {**database, "NAME": "s3cret_reports"}},
    MIGRATION_MODULES={"contenttypes": None},
    DATABASE_ROUTERS=[Router()],
)
print("Loaded settings {'DEBUG': False}")
execute_from_command_line()
