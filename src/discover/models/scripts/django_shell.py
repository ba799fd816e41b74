"""Prints what a Django project's models declare, for `polyfk discover --models`.

    python manage.py shell < polyfk_models.py > models.json

The script reads the models' definitions and runs no query. It prints names only:
no setting, no row and no exception's message.
"""

from __future__ import annotations

import json
from typing import Any

import django
from django.apps import apps
from django.conf import settings
from django.db import DEFAULT_DB_ALIAS, router

ACTIONS = {
    "CASCADE": "delete",
    "SET_NULL": "set_null",
    "PROTECT": "restrict",
    "RESTRICT": "restrict",
}


def table_of(model: Any) -> list[str]:
    """A db_table can name its schema, as in '"shop"."order"'."""
    return model._meta.db_table.strip('"').split('"."')


def address_of(alias: str) -> list[Any]:
    database = settings.DATABASES[alias]
    return [database.get(key) for key in ("ENGINE", "HOST", "PORT", "NAME", "OPTIONS")]


def reason_to_skip(model: Any) -> str | None:
    concrete = model._meta.concrete_model
    if not concrete._meta.managed:
        return "it is unmanaged, so its table may be a view or another program's"
    if address_of(router.db_for_write(concrete)) != address_of(DEFAULT_DB_ALIAS):
        return "it is in another database"
    return None


def split_row(model: Any) -> str | None:
    """Django also deletes a row's part in a parent's table, which polyfk cannot."""
    concrete = model._meta.concrete_model
    if not concrete._meta.parents:
        return None
    return f"a part of each {concrete._meta.label} is in its parent model's table"


def hidden_rows(model: Any) -> str | None:
    """Django finds the rows that it deletes through the model's base manager."""
    if not model._base_manager.all().query.where:
        return None
    return f"the base manager of {model._meta.label} leaves some rows out"


def own_lookup(field: Any) -> str | None:
    """A subclass of GenericRelation can keep its rows, as one for a history does."""
    if field.bulk_related_objects.__module__ == "django.contrib.contenttypes.fields":
        return None
    return f"{type(field).__name__} has its own bulk_related_objects"


def pair_of(model: Any, type_field: str, id_field: str) -> dict[str, Any]:
    kind, key = model._meta.get_field(type_field), model._meta.get_field(id_field)
    if table_of(kind.model) != table_of(key.model):
        raise LookupError("the two columns are in different tables")
    return {
        "table": table_of(key.model),
        "type_column": kind.column,
        "columns": [key.column],
    }


class Reader:
    def __init__(self) -> None:
        self.models: dict[Any, dict[str, Any]] = {}
        self.skipped: list[dict[str, str]] = []

    def read(self) -> None:
        for model in apps.get_models(include_auto_created=True):
            self.attempt(model._meta.label, self.add_model, model)
        for model in self.models:
            meta = model._meta
            for field in [*meta.local_concrete_fields, *meta.private_fields]:
                self.attempt(f"{meta.label}.{field.name}", self.add_field, model, field)

    def attempt(self, name: str, step: Any, *arguments: Any) -> None:
        try:
            reason = step(*arguments)
        except Exception as error:  # noqa: BLE001
            reason = f"reading it raised {type(error).__name__}"
        if reason:
            self.skipped.append({"name": name, "reason": reason})

    def add_model(self, model: Any) -> str | None:
        reason = reason_to_skip(model)
        if reason is None:
            meta = model._meta
            self.models[model] = {
                "name": meta.label,
                "table": table_of(model),
                "key": [meta.pk.column] if meta.pk.column else [],
                "type": None if meta.auto_created else meta.label_lower,
                "pairs": [],
                "relations": [],
            }
        return reason

    def add_field(self, model: Any, field: Any) -> str | None:
        source = f"{model._meta.label}.{field.name}"
        if hasattr(field, "ct_field"):
            pair = pair_of(model, field.ct_field, field.fk_field)
            if pair["table"] == table_of(model) and not model._meta.proxy:
                source = f"GenericForeignKey {source}"
                self.models[model]["pairs"].append({"source": source, **pair})
        elif hasattr(field, "bulk_related_objects"):
            return self.add_generic_relation(model, field)
        elif field.concrete and field.remote_field:
            self.add_foreign_key(model, field)
        return None

    def add_generic_relation(self, model: Any, field: Any) -> str | None:
        child = field.related_model
        if child not in self.models:
            return f"{child._meta.label} was skipped"
        # A proxy stores the content type of its concrete model, unless told otherwise.
        owner = model._meta.concrete_model if field.for_concrete_model else model
        pair = pair_of(child, field.content_type_field_name, field.object_id_field_name)
        relation = {
            "source": f"GenericRelation {model._meta.label}.{field.name}",
            "action": "delete",
            "callbacks": True,
            "doubt": own_lookup(field) or split_row(child) or hidden_rows(child),
        }
        self.models[owner]["relations"].append({**relation, **pair})
        return None

    def add_foreign_key(self, model: Any, field: Any) -> None:
        owner = self.models.get(field.target_field.model._meta.concrete_model)
        if owner is None:
            return
        rule = getattr(field.remote_field.on_delete, "__name__", "")
        action = ACTIONS.get(rule, "none")
        # The link to a parent model is followed from the parent, whose part goes too.
        parents = model._meta.parents
        is_whole = action != "delete" or list(parents.values()) in ([], [field])
        owner["relations"].append(
            {
                "source": f"{model._meta.label}.{field.name} with {rule}",
                "table": table_of(model),
                "columns": [field.column],
                "key": [field.target_field.column],
                "action": action,
                "callbacks": True,
                "foreign_key": field.db_constraint,
                "doubt": hidden_rows(model) if is_whole else split_row(model),
            }
        )


def print_models() -> None:
    reader = Reader()
    reader.read()
    document = {
        "polyfk_models": 1,
        "framework": f"Django {django.get_version()}",
        "content_types": True,
        "tenants": apps.is_installed("django_tenants"),
        "models": list(reader.models.values()),
        "skipped": reader.skipped,
    }
    print("\n" + json.dumps(document))


print_models()
