"""Django models whose GenericRelation deletes fewer rows than it seems to."""

from django.contrib.contenttypes.fields import GenericForeignKey, GenericRelation
from django.contrib.contenttypes.models import ContentType
from django.db import models


class Reference(models.Model):
    content_type = models.ForeignKey(ContentType, models.CASCADE)
    object_id = models.BigIntegerField()
    subject = GenericForeignKey()
    kept = models.BooleanField(default=False)

    class Meta:
        abstract = True


class Unkept(models.Manager):
    def get_queryset(self) -> models.QuerySet:
        return super().get_queryset().filter(kept=False)


class Entry(Reference):
    pass


class Like(Reference):
    """Django deletes through the base manager, which the default one does not affect."""

    objects = Unkept()


class Note(Reference):
    like = models.ForeignKey(Like, models.CASCADE, null=True, db_constraint=False)
    objects = Unkept()

    class Meta:
        base_manager_name = "objects"


class KeepingRelation(GenericRelation):
    def bulk_related_objects(self, objs: object, using: str = "default") -> list:
        return []


class Post(models.Model):
    entries = KeepingRelation(Entry)
    likes = GenericRelation(Like)
    notes = GenericRelation(Note)
